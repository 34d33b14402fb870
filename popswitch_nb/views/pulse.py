"""The explorers of the notebook 03_temporary_perturbation."""

__all__: list[str] = []

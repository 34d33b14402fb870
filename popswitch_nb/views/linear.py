"""The explorers of the notebook 04_linear_theory."""

__all__: list[str] = []

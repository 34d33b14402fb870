"""The explorers of the notebook 01_deterministic_model."""

__all__: list[str] = []

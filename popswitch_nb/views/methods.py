"""The explorers of the notebook 06_simulation_methods."""

__all__: list[str] = []

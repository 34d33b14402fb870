"""The explorers of the notebook 05_adiabatic."""

__all__: list[str] = []

"""The explorers of the notebook 00_start_here."""

__all__: list[str] = []

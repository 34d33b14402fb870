"""The explorers of the notebook 02_wkb_unperturbed."""

__all__: list[str] = []

"""The explorers of the notebook 08_your_own_model."""

__all__: list[str] = []

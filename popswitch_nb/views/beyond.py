"""The explorers of the notebook 07_beyond_the_paper."""

__all__: list[str] = []

"""The name by which the first release's pickles know ``_field.labels``."""

from .._field import labels


def __getattr__(name: str) -> object:
    return getattr(labels, name)

"""One table holds the regressors of both equations, those of the variance as "variance[x]"."""

from collections.abc import Hashable

_PREFIX = "variance["


def variance_label(name: Hashable) -> str:
    """The column of the variance regressor `name`, and the name of its coefficient."""
    return f"{_PREFIX}{name}]"


def in_variance(label: Hashable) -> bool:
    return isinstance(label, str) and label.startswith(_PREFIX) and label.endswith("]")


def plain_name(label: Hashable) -> Hashable:
    """A regressor's name without the mark of its equation."""
    return str(label)[len(_PREFIX) : -1] if in_variance(label) else label

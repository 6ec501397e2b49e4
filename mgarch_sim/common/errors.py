"""The package's errors and warnings."""

import inspect
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real

from mgarch_sim.common.messages import option


class DataError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class MgarchWarning(UserWarning):
    """Base class of the package's warnings."""


class DataWarning(MgarchWarning):
    """The data look doubtful, or part of them was left out."""


class ConvergenceWarning(MgarchWarning):
    """An optimizer stopped before it reached an optimum."""


class BoundaryWarning(MgarchWarning):
    """An estimate lies on the boundary of the parameter space."""


FitWarning = tuple[str, type[MgarchWarning]]
"""A warning about a fit, kept as its message and category so that summaries can repeat it."""


def warn(message: str, category: type[MgarchWarning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "mgarch_sim":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise unless `value` is one of `choices`."""
    if value not in choices:
        raise invalid(name, "be one of " + ", ".join(map(repr, choices)), value)


def check_count(name: str, value: object, minimum: int = 1, maximum: int | None = None) -> None:
    """Raise unless `value` is a whole number from `minimum` to `maximum`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < minimum:
        raise invalid(name, f"be a whole number of at least {minimum}", value)
    if maximum is not None and int(value) > maximum:
        raise invalid(name, f"be at most {maximum:,}", value)


def check_probability(name: str, value: object) -> None:
    """Raise unless `value` is a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise invalid(name, "lie between 0 and 1, such as 0.95", value)


def invalid(name: str, requirement: str, value: object) -> ValueError:
    """The error "`name` must `requirement`; got `value`". A one-word name is an option's."""
    subject = option(name) if name.isidentifier() else name
    return ValueError(subject + " must " + requirement + f"; got {value!r}.")


def format_names(names: Iterable[object], most: int = 6) -> str:
    """List names for a message, cut short when there are many."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def format_date(label: object) -> str:
    """Format a row label for a message: a date without its midnight, or a row number."""
    if hasattr(label, "__index__"):
        return f"row {label}"
    return str(label).replace(" 00:00:00", "")


def format_count(number: int, noun: str, plural: str | None = None) -> str:
    """Format a count for a message: "1 asset", "1,250 days"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"

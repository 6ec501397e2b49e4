"""The package's errors and warnings."""

import inspect
import warnings
from collections.abc import Collection, Iterable


class DataError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class MgarchWarning(UserWarning):
    """Base class of the package's warnings."""


class DataWarning(MgarchWarning):
    """The data look doubtful, or part of them was left out."""


class ConvergenceWarning(MgarchWarning):
    """A search stopped before it reached an optimum."""


class BoundaryWarning(MgarchWarning):
    """An estimate lies on the edge of the allowed region."""


def warn(message: str, category: type[MgarchWarning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "mgarch_sim":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    """Raise unless `value` is one of `choices`."""
    if value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise ValueError(f"{option} must be one of {allowed}; got {value!r}.")


def check_count(option: str, value: object, minimum: int = 1) -> None:
    """Raise unless `value` is a whole number of at least `minimum`."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or value < minimum:  # type: ignore[operator]
        raise ValueError(f"{option} must be a whole number of at least {minimum}; got {value!r}.")


def check_probability(option: str, value: float) -> None:
    """Raise unless `value` lies strictly between 0 and 1."""
    if not 0 < value < 1:
        raise ValueError(f"{option} must lie between 0 and 1, such as 0.95; got {value!r}.")


def name_some(names: Iterable[object], most: int = 6) -> str:
    """List names for a message, cut short when there are many."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def name_date(label: object) -> str:
    """Spell a row label for a message: a date without its midnight, or a row number."""
    if hasattr(label, "__index__"):
        return f"row {label}"
    return str(label).replace(" 00:00:00", "")


def count_of(number: int, noun: str, plural: str | None = None) -> str:
    """Spell a count for a message: "1 asset", "1,250 days"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"

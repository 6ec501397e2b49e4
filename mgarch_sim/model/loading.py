"""Reading a saved model."""

import os
from dataclasses import fields

from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.engine.archive import REFIT, Arrays, Header, read_archive
from mgarch_sim.engine.storage import FORMAT_VERSION, restore
from mgarch_sim.model.catalog import MODELS
from mgarch_sim.model.result import FitResult

_WRONG_VALUE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


def load(path: str | os.PathLike[str]) -> FitResult:
    """Read a model written by `FitResult.save` or by the command.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a saved model, or from a newer release.
    """
    header, arrays = read_archive(path)
    if header.get("kind") == "index":
        remedy = python_or_cli("mg.load_index", "mgarch-sim index")
        raise DataError(f"{path} holds an index, not a model. Open it with " + remedy + ".")
    return restore_fit(path, header, arrays)


def restore_fit(
    path: str | os.PathLike[str], header: Header, arrays: Arrays, remedy: str = REFIT
) -> FitResult:
    """The model that a header and its arrays describe. `path` is only for messages."""
    classes = {entry.class_name: entry for entry in MODELS.values()}
    try:
        if not (unknown := _unknown_part(header, classes)):
            model = classes[header["model"]].load().from_record(header["options"])
            engine = restore(model.estimator, header, arrays)
            return FitResult(model.as_fitted(engine), engine)
    except _WRONG_VALUE as error:
        reason = str(error).rstrip(". ") if isinstance(error, ValueError) else repr(error)
        raise DataError(f"{path} is damaged ({reason}). {remedy}") from error
    raise DataError(f"{path} is from a newer release: it {unknown}. Upgrade mgarch_sim.")


def _unknown_part(header: Header, classes: dict) -> str | None:
    if header["version"] > FORMAT_VERSION:
        return f"has format version {header['version']}, not {FORMAT_VERSION}"
    if header["model"] not in classes:
        return f"holds the unknown model {header['model']!r}"
    known = {option.name for option in fields(classes[header["model"]].load())}
    if unknown := set(header["options"]) - known:
        return f"uses the unknown option {min(unknown)!r}"
    return None

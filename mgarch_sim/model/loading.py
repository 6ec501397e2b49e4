"""Reading a saved model."""

import os
from dataclasses import fields

from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.engine.archive import (
    Arrays,
    Header,
    NewerReleaseError,
    read_archive,
    reporting_damage,
)
from mgarch_sim.engine.storage import check_version, restore
from mgarch_sim.model.catalog import MODELS
from mgarch_sim.model.result import FitResult

_REMEDY = "Restore it, or fit again."


def load(path: str | os.PathLike[str]) -> FitResult:
    """Read a model written by `FitResult.save` or by the command.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a saved model, or from a newer release.
    """
    header, arrays = read_archive(path, "model", _REMEDY)
    if header.get("kind") == "index":
        remedy = python_or_cli("mg.load_index", "mgarch-sim index")
        raise DataError(f"{path} holds an index, not a model. Open it with " + remedy + ".")
    with reporting_damage(path, _REMEDY):
        return restore_fit(header, arrays)


def restore_fit(header: Header, arrays: Arrays) -> FitResult:
    """The model that a header and its arrays describe."""
    check_version(header)
    entries = {entry.class_name: entry for entry in MODELS.values()}
    if header["model"] not in entries:
        raise NewerReleaseError(f"holds the unknown model {header['model']!r}")
    model_class = entries[header["model"]].load()
    if unknown := set(header["options"]) - {option.name for option in fields(model_class)}:
        raise NewerReleaseError(f"uses the unknown option {min(unknown)!r}")
    model = model_class.from_record(header["options"])
    engine = restore(model.estimator, header, arrays)
    return FitResult(model.as_fitted(engine), engine)

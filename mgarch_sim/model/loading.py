"""Reading a saved model. Nothing in the file is unpickled or evaluated."""

import json
import math
import os
import zipfile
import zlib
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.catalog import MODELS
from mgarch_sim.model.estimation import Estimate
from mgarch_sim.model.result import FitResult, Provenance
from mgarch_sim.model.saving import FORMAT_NAME, FORMAT_VERSION

_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def load(path: str | os.PathLike[str]) -> FitResult:
    """Read a model written by `FitResult.save` or by the command.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a saved model, or from a newer release.
    """
    arrays = _read_arrays(path)
    try:
        header = json.loads(arrays["header"].tobytes())
        ours = header["format"] == FORMAT_NAME
    except (KeyError, TypeError, ValueError):
        ours = False
    if not ours:
        raise DataError(f"{path} is not a model saved by mgarch_sim. Give a file written by save.")
    try:
        if header["version"] > FORMAT_VERSION:
            raise _TooNew(f"has format version {header['version']}, not {FORMAT_VERSION}")
        return _rebuild(header, arrays)
    except _TooNew as reason:
        raise DataError(
            f"{path} is from a newer release: it {reason}. Upgrade mgarch_sim."
        ) from None
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path} is damaged ({error!r}). Restore it, or fit again.") from error


class _TooNew(Exception):
    pass


def _read_arrays(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    path = os.path.expanduser(path)
    if not os.path.isfile(path):
        raise DataError(f"There is no file {path}. Give the path of a saved model, like model.npz.")
    with open(path, "rb") as stream:
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                return {name: np.asarray(archive[name]) for name in archive.files}
        except _UNREADABLE:
            raise DataError(
                f"{path} is truncated, damaged or not a model saved by mgarch_sim. Restore it, or "
                "fit again."
            ) from None


def _rebuild(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> FitResult:
    classes = {factory.func.__name__: factory.func for factory in MODELS.values()}
    if header["model"] not in classes:
        raise _TooNew(f"holds the unknown model {header['model']!r}")
    options = header["options"] | {"margin": Margin(**header["options"]["margin"])}
    if unknown := set(options) - set(classes[header["model"]].__dataclass_fields__):  # type: ignore[attr-defined]
        raise _TooNew(f"uses the unknown option {min(unknown)!r}")
    model = classes[header["model"]](**options)
    dates = _decode_dates(arrays["dates"], header["dates"])
    assets = pd.Index([_label(name) for name in header["assets"]]).set_names(header["asset_levels"])
    panel = pd.DataFrame(np.asfortranarray(arrays["returns"], float), dates, assets, copy=False)
    fitted = [
        FittedMargin(
            **entry | {"spec": Margin(**entry["spec"]), "params": np.array(entry["params"])}
        )
        for entry in header["margins"]
    ]
    if len(fitted) != len(assets):
        raise ValueError("the margins do not match the assets")
    targets = {
        name.removeprefix("target_"): value if value.ndim else value.item()
        for name, value in arrays.items()
        if name.startswith("target_")
    }
    params = np.array([header["params"][name] for name in model._recursion.names], dtype=float)
    nu = header["params"]["nu"] if model.dist == "t" else math.inf
    names = list(model._recursion.signal_names)
    signals = pd.DataFrame(arrays["signals"], dates, names) if names else None
    provenance = header["provenance"]
    provenance["dropped"] = tuple(map(_label, provenance["dropped"]))
    estimate = Estimate(params, nu, targets, header["converged"])
    fit = FitResult(model, Margins(panel, fitted), estimate, signals, Provenance(**provenance))
    _check_targets(fit)
    return fit


def _check_targets(fit: FitResult) -> None:
    """Kernels do not check their indices, so arrays of the wrong size must not reach them."""
    square = (len(fit.margins),) * 2
    if any(np.ndim(t) > 1 and np.shape(t) != square for t in fit._estimate.targets.values()):
        raise ValueError("a target does not match the assets")
    fit._state_on(1)


def _label(name: Any) -> Any:
    return tuple(map(_label, name)) if isinstance(name, list) else name


def _decode_dates(values: np.ndarray, header: dict[str, Any]) -> pd.Index:
    if header["kind"] == "period":
        index = pd.PeriodIndex.from_ordinals(values, freq=header["freq"])
    elif header["kind"] == "integer":
        index = pd.Index(values)
    else:
        index = pd.DatetimeIndex(values)
        if header["zone"]:
            index = index.tz_localize("UTC").tz_convert(header["zone"])
        # A frequency is only a hint, and pandas refuses one that the dates do not follow.
        with suppress(ValueError):
            index.freq = header["freq"]
    return index.rename(_label(header["name"]))

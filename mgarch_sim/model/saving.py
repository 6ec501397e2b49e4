"""Writing a fitted model: an `.npz` of plain arrays, one of which holds a JSON header.

Only returns and estimates are stored; every path is filtered again from them on loading.
"""

import json
import os
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError
from mgarch_sim.common.files import atomic_write

if TYPE_CHECKING:
    from mgarch_sim.model.result import FitResult

FORMAT_NAME = "mgarch_sim"
FORMAT_VERSION = 1


def save(fit: "FitResult", path: str | os.PathLike[str]) -> None:
    panel, estimate = fit.margins.panel, fit._estimate
    dates, date_header = _encode_dates(panel.index)
    header = {
        "format": FORMAT_NAME,
        "version": FORMAT_VERSION,
        "model": type(fit.model).__name__,
        "options": asdict(fit.model),
        "params": fit.params.to_dict(),
        "converged": estimate.converged,
        "assets": list(panel.columns),
        "asset_levels": list(panel.columns.names),
        "dates": date_header,
        "margins": [asdict(margin) for margin in fit.margins.fitted],
        "provenance": fit._provenance._asdict(),
    }
    arrays = {f"target_{name}": np.asarray(value) for name, value in estimate.targets.items()}
    arrays |= {"returns": panel.to_numpy(), "dates": dates}
    if fit._signals is not None:
        arrays["signals"] = fit._signals.to_numpy()
    text = json.dumps(header, default=_plain)
    arrays["header"] = np.frombuffer(text.encode(), dtype=np.uint8)
    with atomic_write(path) as stream:
        np.savez(stream, **arrays)  # type: ignore[arg-type]


def _encode_dates(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    header = {"name": index.name, "freq": getattr(index, "freqstr", None)}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, header | {"kind": "period"}
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy(dtype=np.int64), header | {"kind": "integer"}
    zone = None if index.tz is None else _zone_name(index)
    return (index.tz_convert(None) if zone else index).to_numpy(), header | {
        "kind": "date",
        "zone": zone,
    }


def _zone_name(index: pd.DatetimeIndex) -> str:
    name = str(index.tz)
    try:
        index[:1].tz_convert(name)
    except (KeyError, ValueError):
        raise DataError(
            f"The time zone {name} has no name to save it by. Convert the dates with "
            'tz_convert("UTC") or another named zone, and fit again.'
        ) from None
    return name


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise DataError(
        f"The label {value!r} cannot be saved. Name the assets with text or numbers, and fit again."
    )

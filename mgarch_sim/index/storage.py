"""An index as a header and arrays, and back. The container is that of a saved model.

The returns are stored once, and of the fits only the latest.
"""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, check_choice, check_count
from mgarch_sim.common.messages import variants
from mgarch_sim.engine.archive import (
    Arrays,
    Header,
    decode_dates,
    decode_label,
    encode_dates,
    read_archive,
    write_archive,
)
from mgarch_sim.engine.inputs import Inputs
from mgarch_sim.engine.storage import FORMAT_VERSION, store
from mgarch_sim.index.changes import EVENTS, Change
from mgarch_sim.index.history import History
from mgarch_sim.index.rules import Rules
from mgarch_sim.model.loading import restore_fit

_KIND = "index"
_REMEDY = "Restore it from a backup, or build the index again."
_FIT = "fit_"
_OPTIONS = ("refit_every", "window", "min_history")
_SERIES = {"levels": "f", "group_levels": "f", "sizes": "i", "fitted_rows": "i"}


def write_history(path: str | os.PathLike[str], history: History) -> None:
    rules, fit = history.rules, history.fit
    fit_header, fit_arrays = store(fit.engine)
    # The fit's returns are part of the index's, less those of assets after they left.
    fit_arrays["gaps"] = np.packbits(np.isnan(fit_arrays.pop("returns")).T)
    arrays = {_FIT + name: values for name, values in fit_arrays.items()}
    arrays |= {name: getattr(history, name) for name in _SERIES}
    tables = {}
    for name, table in (*history.inputs._asdict().items(), ("members", rules.members)):
        if table is not None:
            arrays[name] = table.to_numpy()
            arrays[f"{name}_dates"], dates = encode_dates(table.index)
            columns = table.columns
            tables[name] = {"columns": list(columns), "names": list(columns.names), "dates": dates}
    header = {
        "kind": _KIND,
        "version": FORMAT_VERSION,
        **{name: getattr(rules, name) for name in _OPTIONS},
        "groups": None if rules.groups is None else list(rules.groups.items()),
        "tables": tables,
        "start": history.start,
        "changes": [[None if cell != cell else cell for cell in row] for row in history.changes],
        "constituents": list(history.constituents),
        "reading": history.reading,
        "fit": fit.model.to_record() | fit_header,
    }
    write_archive(path, header, arrays)


def read_history(path: str | os.PathLike[str]) -> History:
    header, arrays = read_archive(path, _KIND, _REMEDY)
    if header.get("kind") != _KIND:
        opener = variants("mg.load", "mgarch-sim forecast")
        raise DataError(f"{path} holds a model, not an index. Open it with " + opener + ".")
    try:
        check_count("version", version := header["version"])
        if version > FORMAT_VERSION:
            raise DataError(
                f"{path} is from a newer release: it has format version {version}, not "
                f"{FORMAT_VERSION}. Upgrade mgarch_sim."
            )
        return _restore(path, header, arrays)
    except DataError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        reason = str(error).rstrip(". ") if isinstance(error, ValueError) else repr(error)
        raise DataError(f"{path} is damaged ({reason}). {_REMEDY}") from error


def _restore(path: str | os.PathLike[str], header: Header, arrays: Arrays) -> History:
    """Raises whatever a wrong value or type brings about."""
    tables = {name: _read_table(name, own, arrays) for name, own in header["tables"].items()}
    members, inputs = tables.pop("members", None), Inputs(**tables)
    returns = inputs.returns
    fit = restore_fit(path, header["fit"], _fit_arrays(header["fit"], arrays, returns), _REMEDY)
    groups = None if header["groups"] is None else dict(map(decode_label, header["groups"]))
    model = type(fit.model).from_record(header["fit"]["options"])
    model = replace(model, groups=None) if hasattr(model, "groups") else model
    rules = Rules(model, *(header[name] for name in _OPTIONS), groups, members)
    check_count("start", start := header["start"], maximum=len(returns) - 1)
    series = {name: arrays[name] for name in _SERIES}
    for name, values in series.items():
        shape = (len(returns) - start, *[len(rules.group_names)] * 2 * (name == "group_levels"))
        if (values.dtype.kind, values.shape) != (_SERIES[name], shape):
            raise ValueError(f"{name} does not have a number for each date")
    rows, constituents = (
        np.arange(start, len(returns)),
        list(map(decode_label, header["constituents"])),
    )
    if (np.abs(series["levels"]) > 1 + 1e-9).any() or (
        np.abs(series["group_levels"]) > 1 + 1e-9
    ).any():
        raise ValueError("a level is not a correlation")
    if not ((series["fitted_rows"] >= -1) & (series["fitted_rows"] < rows)).all():
        raise ValueError("a level's parameters saw later rows")
    if series["sizes"][-1] != fit.engine.assets.isin(constituents).sum() or series["sizes"][
        -1
    ] != len(constituents):
        raise ValueError("the constituents are not those of the last level")
    for name, own in zip(inputs._fields[1:], inputs[1:], strict=True):
        fitted = getattr(fit.engine.inputs, name)
        if (own is None) != (fitted is None) or not (
            own is None or (own.index.equals(returns.index) and own.columns.equals(fitted.columns))
        ):
            raise ValueError(f"the {name} are not those of the fit")
    if not isinstance(header["reading"], dict | None):
        raise ValueError("the reading options are not a table")
    return History(
        rules,
        inputs,
        start,
        **series,
        changes=[_read_change(entry, start, len(returns)) for entry in header["changes"]],
        constituents=returns.columns[returns.columns.isin(constituents)],
        fit=fit,
        reading=header["reading"],
    )


def _read_table(name: str, header: Header, arrays: Arrays) -> pd.DataFrame:
    values, dates = arrays[name], decode_dates(arrays[f"{name}_dates"], header["dates"])
    columns = pd.Index(list(map(decode_label, header["columns"]))).set_names(header["names"])
    kind = np.bool_ if name == "members" else np.float64
    if (
        values.dtype.type != kind
        or np.isinf(values).any()
        or columns.has_duplicates
        or not values.size
    ):
        raise ValueError(f"the {name} are not valid values under different names")
    return pd.DataFrame(np.asfortranarray(values, kind), dates, columns, copy=False)


def _fit_arrays(header: Header, arrays: Arrays, returns: pd.DataFrame) -> Arrays:
    own = {n.removeprefix(_FIT): values for n, values in arrays.items() if n.startswith(_FIT)}
    rows = returns.index.get_indexer(decode_dates(own["dates"], header["dates"]))
    columns = [returns.columns.get_loc(decode_label(asset)) for asset in header["assets"]]
    if (rows < 0).any():
        raise ValueError("the fit has dates that the index has not")
    values = returns.to_numpy().T[columns][:, rows]
    values[np.unpackbits(own.pop("gaps"), count=values.size).reshape(values.shape) > 0] = np.nan
    return own | {"returns": values.T}


def _read_change(entry: list[Any], start: int, rows: int) -> Change:
    row, event, asset, reason, old, new = entry
    check_count("The row of a change", row, minimum=start, maximum=rows - 1)
    check_choice("An event", event, EVENTS)
    if not isinstance(reason, str):
        raise ValueError("the reason of a change is not text")
    old, new = (math.nan if level is None else float(level) for level in (old, new))
    return Change(row, event, decode_label(asset), reason, old, new)

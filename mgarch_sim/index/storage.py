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
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.engine.archive import (
    Arrays,
    Header,
    decode_dates,
    decode_label,
    decode_table,
    encode_dates,
    read_archive,
    reporting_damage,
    write_archive,
)
from mgarch_sim.engine.inputs import Inputs
from mgarch_sim.engine.storage import FORMAT_VERSION, check_version, store
from mgarch_sim.index.changes import EVENTS, Change
from mgarch_sim.index.rules import IndexRules
from mgarch_sim.index.state import IndexState
from mgarch_sim.model.loading import restore_fit

_KIND = "index"
_REMEDY = "Restore it from a backup, or build the index again."
_FIT = "fit_"
_OPTIONS = ("refit_every", "window", "min_history")
_SERIES = {"levels": "f", "group_levels": "f", "sizes": "i", "fitted_rows": "i"}


def write_state(path: str | os.PathLike[str], state: IndexState) -> None:
    rules, fit = state.rules, state.fit
    fit_header, fit_arrays = store(fit.engine)
    # The fit's returns are a subset of the index's, so store only which of them are missing.
    fit_arrays["gaps"] = np.packbits(np.isnan(fit_arrays.pop("returns")).T)
    arrays = {_FIT + name: values for name, values in fit_arrays.items()}
    arrays |= {name: getattr(state, name) for name in _SERIES}
    tables = {}
    for name, table in (*state.inputs._asdict().items(), ("members", rules.members)):
        if table is not None:
            arrays[name] = table.to_numpy()
            arrays[f"{name}_dates"], dates = encode_dates(table.index)
            columns = table.columns
            tables[name] = {"columns": list(columns), "names": list(columns.names), "dates": dates}
    # JSON has no NaN, so write null. NaN is the only value that is unequal to itself.
    changes = [[None if cell != cell else cell for cell in row] for row in state.changes]
    header = {
        "kind": _KIND,
        "version": FORMAT_VERSION,
        **{name: getattr(rules, name) for name in _OPTIONS},
        "groups": None if rules.groups is None else list(rules.groups.items()),
        "tables": tables,
        "start": state.start,
        "changes": changes,
        "constituents": list(state.constituents),
        "reading": state.reading,
        "fit": fit.model.to_record() | fit_header,
    }
    write_archive(path, header, arrays)


def read_state(path: str | os.PathLike[str]) -> IndexState:
    header, arrays = read_archive(path, _KIND, _REMEDY)
    if header.get("kind") != _KIND:
        opener = python_or_cli("mg.load", "mgarch-sim forecast")
        raise DataError(f"{path} holds a model, not an index. Open it with " + opener + ".")
    with reporting_damage(path, _REMEDY):
        return _restore(header, arrays)


def _restore(header: Header, arrays: Arrays) -> IndexState:
    check_version(header)
    tables = {name: _read_table(name, own, arrays) for name, own in header["tables"].items()}
    members, inputs = tables.pop("members", None), Inputs(**tables)
    returns = inputs.returns
    fit = restore_fit(header["fit"], _fit_arrays(header["fit"], arrays, returns))
    groups = None if header["groups"] is None else dict(map(decode_label, header["groups"]))
    model = type(fit.model).from_record(header["fit"]["options"])
    model = replace(model, groups=None) if hasattr(model, "groups") else model
    rules = IndexRules(model, groups=groups, members=members, **{n: header[n] for n in _OPTIONS})
    check_count("start", start := header["start"], maximum=len(returns) - 1)
    constituents = list(map(decode_label, header["constituents"]))
    state = IndexState(
        rules,
        inputs,
        start,
        **{name: arrays[name] for name in _SERIES},
        changes=[_read_change(entry, start, len(returns)) for entry in header["changes"]],
        constituents=returns.columns[returns.columns.isin(constituents)],
        fit=fit,
        reading=header["reading"],
    )
    _check_consistent(state)
    return state


def _check_consistent(state: IndexState) -> None:
    dates, engine = state.inputs.returns.index, state.fit.engine
    rows, groups = np.arange(state.start, len(dates)), len(state.rules.group_names)
    for name, kind in _SERIES.items():
        values = getattr(state, name)
        shape = (len(rows), groups, groups) if name == "group_levels" else rows.shape
        if (values.dtype.kind, values.shape) != (kind, shape):
            raise ValueError(f"{name} does not have a number for each date")
        if kind == "f" and (np.abs(values) > 1 + 1e-9).any():
            raise ValueError("a level is not a correlation")
    if ((state.fitted_rows < -1) | (state.fitted_rows >= rows)).any():
        raise ValueError("a level's parameters saw later rows")
    are_fitted = state.constituents.isin(engine.assets).all()
    if len(state.constituents) != state.sizes[-1] or not are_fitted:
        raise ValueError("the constituents are not those of the last level")
    for own, fitted in zip(state.inputs[1:], engine.inputs[1:], strict=True):
        labels = None if own is None else (list(own.columns), own.index.equals(dates))
        if labels != (None if fitted is None else (list(fitted.columns), True)):
            raise ValueError("the signals or regressors are not those of the fit")
    if not isinstance(state.reading, dict | None):
        raise ValueError("the reading options are not a table")


def _read_table(name: str, header: Header, arrays: Arrays) -> pd.DataFrame:
    dates = decode_dates(arrays[f"{name}_dates"], header["dates"])
    table = decode_table(
        arrays, name, dates, header["columns"], bool if name == "members" else float
    )
    table.columns.names = header["names"]
    return table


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

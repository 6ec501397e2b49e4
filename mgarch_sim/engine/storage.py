"""An engine as a header and arrays, and back. A file gets the same checks as user input."""

import numpy as np

from mgarch_sim.common.errors import check_choice, check_count
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.engine.archive import (
    Arrays,
    Header,
    NewerReleaseError,
    decode_dates,
    decode_label,
    decode_table,
    encode_dates,
)
from mgarch_sim.engine.inputs import FitMetadata, Inputs
from mgarch_sim.engine.interface import Engine, Estimator, Record
from mgarch_sim.engine.parameters import named_params
from mgarch_sim.panel import checks

FORMAT_VERSION = 3


def store(engine: Engine) -> tuple[Header, Arrays]:
    (returns, signals, regressors), record = engine.inputs, engine.record()
    dates, date_header = encode_dates(returns.index)
    header = {
        "version": FORMAT_VERSION,
        "params": engine.params,
        "assets": list(returns.columns),
        "asset_levels": list(returns.columns.names),
        "regressors": None if regressors is None else list(regressors.columns),
        "dates": date_header,
        "provenance": engine.metadata._asdict(),
    }
    optional = {
        "signals": signals,
        "regressors": regressors,
        "param_covariance": engine.cached_covariance,
    }
    arrays = {name: np.asarray(table) for name, table in optional.items() if table is not None}
    arrays |= {"returns": returns.to_numpy(), "dates": dates}
    return header | record.header, record.arrays | arrays


def check_version(header: Header) -> None:
    check_count("version", version := header["version"])
    if version > FORMAT_VERSION:
        raise NewerReleaseError(f"has format version {version}, not {FORMAT_VERSION}")


def restore(estimator: Estimator, header: Header, arrays: Arrays) -> Engine:
    if header["version"] == 1:
        # Its margins are migrated as they are read. All else that it lacks has a default.
        header = header | {"regressors": None}
    inputs = _read_inputs(estimator, header, arrays)
    metadata = _read_metadata(header["provenance"], len(inputs.returns))
    if header["version"] < 3:
        # Before version 3 the mean correlation included delisted assets. Stored days keep it so.
        metadata = metadata._replace(exclude_delisted_from=len(inputs.returns))
    estimator.check_shape(metadata.rows, inputs.returns.shape[1])
    params = named_params(header["params"], estimator.names(inputs.returns.columns))
    check_choice("converged", header["converged"], (False, True))
    with single_threaded_blas():
        engine = estimator.restore(inputs, metadata, params, Record(header, arrays))
    if (covariance := arrays.get("param_covariance")) is not None:
        if covariance.shape != (len(params),) * 2 or (np.diag(covariance) < 0).any():
            raise ValueError("param_covariance is not a valid covariance matrix")
        engine.cached_covariance = np.asarray(covariance, dtype=float)
    return engine


def _read_inputs(estimator: Estimator, header: Header, arrays: Arrays) -> Inputs:
    dates = decode_dates(arrays["dates"], header["dates"])
    returns = decode_table(arrays, "returns", dates, header["assets"])
    returns.columns.names = header["asset_levels"]
    checks.check_size(returns)
    if not estimator.allows_missing:
        checks.require_balanced_panel(returns, estimator.name, "")
    signals = regressors = None
    if estimator.signal_names:
        signals = decode_table(arrays, "signals", dates, estimator.signal_names)
    if header["regressors"] is not None:
        regressors = decode_table(arrays, "regressors", dates, header["regressors"])
        if regressors.isna().any(axis=None):
            raise ValueError("the regressors have gaps")
    return Inputs(returns, signals, regressors)


def _read_metadata(entries: Header, rows: int) -> FitMetadata:
    dropped = tuple(map(decode_label, entries["dropped"]))
    metadata = FitMetadata(**entries)._replace(dropped=dropped)
    check_count("rows", metadata.rows, minimum=checks.MINIMUM_ROWS)
    check_count("exclude_delisted_from", metadata.exclude_delisted_from, minimum=0, maximum=rows)
    check_choice("missing", metadata.missing, checks.MISSING_RULES)
    check_choice("fixed", metadata.fixed, (False, True))
    if metadata.rows > rows or not isinstance(metadata.reading, dict | None):
        raise ValueError("the estimation sample does not fit the returns")
    return metadata

"""Models side by side, in sample."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mgarch_sim.common.errors import warn
from mgarch_sim.margins.adopt import adopt_margins
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.base import Model
from mgarch_sim.model.preparation import align_signals, prepare_margins, prepare_returns
from mgarch_sim.model.result import FitResult
from mgarch_sim.panel.frames import as_frame

Models = Sequence[Model] | Mapping[str, Model]


def compare(
    returns: Any,
    models: Models,
    *,
    margins: Any = None,
    signals: Any = None,
    missing: str = "keep",
    drop_unusable: bool = False,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Fit several models to the same returns, on margins that are fitted once.

    Parameters
    ----------
    returns : DataFrame or 2-D array
    models : sequence of models, or mapping from labels to models
    margins, signals, missing, drop_unusable, n_jobs
        As for `Model.fit`.

    Returns
    -------
    DataFrame
        A row per model, in the order given: `loglikelihood`, `aic`, `bic`, `num_params`,
        `converged`, `mean_equicorrelation` and the parameters.
    """
    labelled = label_models(models)
    panel = prepare_returns(as_frame(returns), list(labelled.values()), missing, drop_unusable)
    specs = [model.margin for model in labelled.values()]
    if margins is None:
        by_spec = _fit_shared_margins(panel, specs, drop_unusable, n_jobs)
    else:
        by_spec = dict.fromkeys(specs, adopt_margins(margins, panel))
    signals = align_signals(signals, signal_names(labelled), by_spec[specs[0]].panel.index)
    fits = {
        label: model._fit_correlations(by_spec[model.margin], signals, n_jobs)
        for label, model in labelled.items()
    }
    for message, category in dict.fromkeys(doubt for fit in fits.values() for doubt in fit._doubts):
        warn(message, category)
    return _tabulate(fits)


def _tabulate(fits: Mapping[str, FitResult]) -> pd.DataFrame:
    figures = ("loglikelihood", "aic", "bic", "num_params", "converged")
    rows = [
        {figure: getattr(fit, figure) for figure in figures}
        | {"mean_equicorrelation": fit.equicorrelation.mean(), **fit.params}
        for fit in fits.values()
    ]
    return pd.DataFrame(rows, pd.Index(list(fits), name="model"))


def _fit_shared_margins(
    panel: pd.DataFrame, specs: Sequence[Margin], drop_unusable: bool, n_jobs: int | None
) -> dict[Margin, Margins]:
    """Margins for each distinct specification, over the assets that all of them can fit."""
    by_spec = {}
    for spec in dict.fromkeys(specs):
        by_spec[spec] = prepare_margins(panel, spec, drop_unusable, n_jobs)
        panel = by_spec[spec].panel
    hold_back = max(spec.hold_back for spec in specs)
    return {
        spec: adopt_margins(margins, panel).from_row(hold_back) for spec, margins in by_spec.items()
    }


def label_models(models: Models) -> dict[str, Model]:
    """Models by a label that tells them apart."""
    if isinstance(models, Model):
        models = [models]
    listed = list(models.values() if isinstance(models, Mapping) else models)
    if not listed or not all(isinstance(model, Model) for model in listed):
        raise TypeError(f"models must be like [SimilarityDECO(), DECO()]; got {models!r}.")
    if isinstance(models, Mapping):
        return dict(models)
    labelled, seen = {}, Counter[str]()
    for model in listed:
        seen[model.name] += 1
        labelled[model.name + (f" #{seen[model.name]}" if seen[model.name] > 1 else "")] = model
    return labelled


def signal_names(models: Mapping[str, Model]) -> list[str]:
    names = (name for model in models.values() for name in model._recursion.signal_names)
    return list(dict.fromkeys(names))

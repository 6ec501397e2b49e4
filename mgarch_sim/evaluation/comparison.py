"""Models side by side, in sample."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from mgarch_sim.common.errors import warn
from mgarch_sim.common.tables import Table
from mgarch_sim.engine.misspecification import collect_warnings
from mgarch_sim.engine.preparation import prepare_job
from mgarch_sim.model.base import Model
from mgarch_sim.model.result import FitResult
from mgarch_sim.model.summary import no_criteria_note

Models = Sequence[Model] | Mapping[str, Model]


def compare(
    returns: Any,
    models: Models,
    *,
    margins: Any = None,
    signals: Any = None,
    regressors: Any = None,
    variance_regressors: Any = None,
    missing: str = "keep",
    drop_unusable: bool = False,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Fit several models to the same returns, on margins that are fitted once.

    Parameters
    ----------
    returns : DataFrame or 2-D array
    models : sequence of models, or mapping from labels to models
    margins, signals, regressors, variance_regressors, missing, drop_unusable, n_jobs
        As for `Model.fit`. The first four go to the models that take them.

    Returns
    -------
    DataFrame
        A row per model, in the order given: `loglikelihood`, `aic`, `bic`, `num_params`,
        `converged`, `mean_equicorrelation` and the parameters. Its `to_latex` escapes names. A
        model that estimates nothing, such as `EWMA`, has no criteria, and a note says why.
    """
    fits = fit_models(
        returns,
        models,
        margins=margins,
        signals=signals,
        regressors=regressors,
        variance_regressors=variance_regressors,
        missing=missing,
        drop_unusable=drop_unusable,
        n_jobs=n_jobs,
    )
    return comparison_table(fits)


def fit_models(returns: Any, models: Models, **options: Any) -> dict[str, FitResult]:
    """The fits that `compare` tabulates, by label. The options are its own."""
    labelled = label_models(models)
    estimators = [model.estimator for model in labelled.values()]
    job = prepare_job(returns, estimators, progress=None, **options)
    fits = {}
    for (label, model), estimator in zip(labelled.items(), estimators, strict=True):
        engine = estimator.estimate(job)
        fits[label] = FitResult(model.as_fitted(engine), engine)
    warnings = (each for fit in fits.values() for each in collect_warnings(fit.engine))
    for message, category in dict.fromkeys(warnings):
        warn(message, category)
    return fits


def comparison_table(fits: Mapping[str, FitResult]) -> pd.DataFrame:
    figures = ("loglikelihood", "aic", "bic", "num_params", "converged")
    rows = [
        {figure: getattr(fit, figure) for figure in figures}
        | {"mean_equicorrelation": fit.equicorrelation.mean(), **fit.params}
        for fit in fits.values()
    ]
    table = Table(rows, pd.Index(list(fits), name="model"))
    if (blank := table["num_params"] == 0).any():
        table.loc[blank, ["aic", "bic"]] = math.nan
        table.attrs["notes"] = [no_criteria_note(table.index[blank])]
    return table


def label_models(models: Models) -> dict[str, Model]:
    """Models by a label that tells them apart."""
    if isinstance(models, Model):
        models = [models]
    listed = list(models.values() if isinstance(models, Mapping) else models)
    if not listed or not all(isinstance(model, Model) for model in listed):
        raise TypeError(f"models must be like [SimilarityDECO(), DECO()]; got {models!r}.")
    if isinstance(models, Mapping):
        return dict(models)
    return dict(zip(distinct_labels(model.name for model in listed), listed, strict=True))


def distinct_labels(names: Iterable[str]) -> Iterator[str]:
    """The names, with " #2" and so on after any that repeats."""
    seen = Counter[str]()
    for name in names:
        seen[name] += 1
        yield name + (f" #{seen[name]}" if seen[name] > 1 else "")

"""The options that choose the model, its exogenous series and the workers."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import mgarch_sim as mg
from mgarch_sim.cli.console import Console
from mgarch_sim.cli.reading import read_series
from mgarch_sim.cli.spelling import with_settings
from mgarch_sim.common.errors import check_choice
from mgarch_sim.model.catalog import MODELS

if TYPE_CHECKING:
    import pandas as pd

MODEL_HELP = f"One of {', '.join(MODELS)}. Options may follow a colon: deco:corrected=false."
Workers = Annotated[int | None, Option(help="Workers; every core by default.")]
DropUnusable = Annotated[
    bool, Option("--drop-unusable", help="Go on without assets that cannot be fitted.")
]


@dataclass(frozen=True)
class Exogenous:
    signals: Annotated[
        Path | None, Option(help="A file of series, by date, that move the next day's correlation.")
    ] = None
    regressors: Annotated[
        Path | None, Option(help="A file of series, by date, that enter every asset's mean.")
    ] = None
    variance_regressors: Annotated[
        Path | None, Option(help="A file of series, by date, that enter every asset's variance.")
    ] = None

    def read(self) -> dict[str, Any]:
        """The keywords of `fit` and `update`."""
        from mgarch_sim.engine.inputs import join_regressors

        signals, mean, variance = map(read_series, vars(self).values())
        return {"signals": signals, "regressors": join_regressors(mean, variance)}


@dataclass(frozen=True)
class ModelOptions:
    dist: Annotated[
        str | None,
        Option(help="The joint distribution of the residuals: t, the default, or normal."),
    ] = None
    method: Annotated[str | None, Option(help="For the DCC models: full or composite.")] = None
    margin: Annotated[
        str | None,
        Option(
            help="Each asset's arch model, egarch by default, with options: garch:o=1,dist=t or "
            "egarch:mean=var,lags=2. Of several, as in egarch/garch, each asset gets the best."
        ),
    ] = None
    criterion: Annotated[
        str | None, Option(help="What chooses among several margins: bic, the default, or aic.")
    ] = None
    missing: Annotated[str, Option(help="Gaps: keep, drop-rows or drop-assets.")] = "keep"
    drop_unusable: DropUnusable = False
    n_jobs: Workers = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None

    def build(
        self, console: Console, texts: list[str], signals: "pd.DataFrame | None"
    ) -> "list[mg.Model]":
        """The models that `texts` name. Each flag is passed to the models that have that option."""
        if self.criterion is not None and "/" not in (self.margin or ""):
            raise ValueError("--criterion needs margins to choose from: --margin egarch/garch.")
        flags = {
            "dist": self.dist,
            "method": self.method,
            "margin": None if self.margin is None else _parse_margin(self.margin, self.criterion),
            "signals": None if signals is None else list(signals.columns),
        }
        given = {name: value for name, value in flags.items() if value is not None}
        models, unused = [], set(given)
        for text in texts:
            name, options = _split_options(text)
            check_choice("--model", name, MODELS)
            kind = MODELS[name].load()
            known = _check_options(name, kind, options)
            console.spelling.model_options |= dict.fromkeys(known, name)
            if "margin" in options:
                options["margin"] = _parse_margin(str(options["margin"]), None)
            taken = {key: value for key, value in given.items() if key in known}
            unused -= set(taken)
            try:
                models.append(kind(**taken | dict(MODELS[name].options) | options))
            except TypeError as error:
                raise ValueError(f"--model {text}: {error}") from None
        if unused:
            raise ValueError(f"--{min(unused)} does not apply to {', '.join(texts)}. Leave it out.")
        return models

    @property
    def for_fit(self) -> dict[str, Any]:
        return {"missing": self.missing, "drop_unusable": self.drop_unusable, "n_jobs": self.n_jobs}

    @contextmanager
    def workers(self) -> Iterator[None]:
        """Send joblib's work to the cluster, if one was named."""
        if self.scheduler is None:
            yield
            return
        import joblib

        try:
            from distributed import Client
        except ImportError:
            raise ValueError(
                '--scheduler needs Dask. In the project: pip install ".[dask]"'
            ) from None
        with Client(self.scheduler, timeout=10), joblib.parallel_config(backend="dask"):
            yield


def _parse_margin(text: str, criterion: str | None) -> "mg.Margin | mg.BestMargin":
    margins = []
    for part in text.split("/"):
        has_name = "=" not in part.partition(":")[0]
        vol, options = _split_options(part if has_name else f"egarch:{part}")
        _check_options(vol, mg.Margin, options)
        options.setdefault("vol", vol)
        try:
            margins.append(mg.Margin(**options))
        except (TypeError, ValueError) as error:
            raise ValueError(f"--margin {part}: {with_settings(str(error))}") from None
    return mg.BestMargin(margins, criterion=criterion or "bic") if margins[1:] else margins[0]


def _split_options(text: str) -> tuple[str, dict[str, Any]]:
    """Parse ``name:key=value,key=value``. A value is a number, true or false, 1+5+22, or text."""
    name, _, rest = text.partition(":")
    items = (item.partition("=") for item in rest.split(",") if item)
    return name.strip().lower(), {key.strip(): _value(value.strip()) for key, _, value in items}


def _value(text: str) -> Any:
    try:
        return json.loads(text.lower())
    except ValueError:
        return [_value(part) for part in text.split("+")] if "+" in text else text


def _check_options(name: str, kind: Any, options: dict[str, Any]) -> list[str]:
    known = [field.name for field in fields(kind)]
    for option in options:
        check_choice(f"An option of {name}", option, known)
    return known

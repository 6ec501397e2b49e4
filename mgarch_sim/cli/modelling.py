"""The options that say which model to fit, and where."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Annotated, Any

import joblib
import pandas as pd
from typer import Option

from mgarch_sim.common.errors import check_choice
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.base import Model
from mgarch_sim.model.catalog import MODELS

MODEL_HELP = f"One of {', '.join(MODELS)}. Options may follow a colon: deco:corrected=false."


@dataclass(frozen=True)
class ModelOptions:
    dist: Annotated[str, Option(help="The joint law of the residuals: t or normal.")] = "t"
    method: Annotated[str | None, Option(help="For the DCC models: full or composite.")] = None
    margin: Annotated[
        str, Option(help="Each asset's arch model, with options: garch:o=1,dist=t.")
    ] = "egarch"
    missing: Annotated[str, Option(help="Gaps: keep, drop-rows or drop-assets.")] = "keep"
    drop_unusable: Annotated[
        bool, Option("--drop-unusable", help="Go on without assets that cannot be fitted.")
    ] = False
    n_jobs: Annotated[int | None, Option(help="Workers; every core by default.")] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None

    def build(self, texts: list[str], signals: pd.DataFrame | None) -> list[Model]:
        """The models named. `--method` and `--signals` go to those that take them."""
        vol, options = _split_options(self.margin)
        _check_options(vol, Margin, options)
        common = {"dist": self.dist, "margin": Margin(**dict(options, vol=vol))}
        optional: dict[str, Any] = {"method": self.method} if self.method else {}
        if signals is not None:
            optional["signals"] = list(signals.columns)
        models, unused = [], set(optional)
        for text in texts:
            name, options = _split_options(text)
            check_choice("--model", name, MODELS)
            known = _check_options(name, MODELS[name].load(), options)
            taken = {key: value for key, value in optional.items() if key in known}
            shared = {key: value for key, value in common.items() if key in known}
            unused -= set(taken)
            try:
                models.append(
                    MODELS[name].load()(**shared | taken | dict(MODELS[name].options) | options)
                )
            except TypeError as error:
                raise ValueError(f"--model {text}: {error}") from None
        if unused:
            raise ValueError(f"--{min(unused)} does not apply to {', '.join(texts)}.")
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
        try:
            from distributed import Client
        except ImportError:
            raise ValueError(
                '--scheduler needs Dask. In the project: pip install ".[dask]"'
            ) from None
        with Client(self.scheduler, timeout=10), joblib.parallel_config(backend="dask"):
            yield


def _split_options(text: str) -> tuple[str, dict[str, Any]]:
    """Parse ``name:key=value,key=value``. A value is a number, true or false, 1+5+22, or text."""
    name, _, rest = text.partition(":")
    items = (item.partition("=") for item in rest.split(",") if item)
    return name.strip().lower(), {key.strip(): _value(value.strip()) for key, _, value in items}


def _value(text: str) -> Any:
    if "+" in text:
        return [_value(part) for part in text.split("+")]
    try:
        return json.loads(text.lower())
    except ValueError:
        return text


def _check_options(name: str, kind: Any, options: dict[str, Any]) -> list[str]:
    known = [field.name for field in fields(kind)]
    for option in options:
        check_choice(f"An option of {name}", option, known)
    return known

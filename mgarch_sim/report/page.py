"""One self-contained HTML page about a fit."""

import base64
import io
import os
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any

import numpy as np

from mgarch_sim.common.errors import DataError, name_date
from mgarch_sim.common.files import atomic_write
from mgarch_sim.measures import constant_correlation_tests
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.report import plots
from mgarch_sim.report.diagnostics import LAGS, residual_diagnostics

# The bootstrap's cost grows with the number of pairs, and ragged panels share few complete rows.
_MOST_ASSETS_TESTED = 12


def write_report(
    fit: FitResult,
    path: str | os.PathLike[str],
    *,
    forecast: Forecast | None = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> None:
    """Write a page with the data summary, warnings, parameters, plots and residual diagnostics.

    Parameters
    ----------
    forecast : Forecast, optional
        The forecast to show; 20 steps by default.
    notes, warnings : sequence of str
        Lines about the data, to show with the fit's own.
    """
    import jinja2

    forecast = forecast or fit.forecast(20)
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    summary, diagnostics = fit.summary(), residual_diagnostics(fit)
    page = template.render(
        summary=summary,
        notes=notes,
        warnings=list(dict.fromkeys([*warnings, *summary.warnings])),
        figures=_figures(fit, forecast),
        forecast=forecast,
        last_step=forecast.equicorrelation.iloc[-1],
        constancy=_constancy(fit),
        diagnostics=diagnostics,
        flagged=(diagnostics[["p(z)", "p(z²)"]] < 0.01).sum().tolist(),
        lags=LAGS,
    )
    with atomic_write(path) as stream:
        stream.write(page.encode())


def _figures(fit: FitResult, forecast: Forecast) -> dict[str, str]:
    """PNG images in base 64, by their description."""
    figures = {
        "The equicorrelation index": _render(lambda ax: plots.index(fit, ax)),
        "The index and its forecast": _render(lambda ax: plots.forecast(forecast, ax)),
        "Conditional volatilities": _render(lambda ax: plots.volatility(fit, ax)),
    }
    if len(fit.engine.assets) > 2:
        figures["A correlation matrix"] = _render(lambda ax: _matrix(fit, forecast, ax), (7, 5.8))
    return figures


def _matrix(fit: FitResult, forecast: Forecast, ax: Any) -> None:
    if not fit.engine.is_equicorrelated:
        plots.heat_map(fit, ax)
        return
    # The model's own matrix is one colour; the residuals show what it averages over.
    z = fit.std_resid.iloc[-500:].dropna(axis=1, how="all")
    plots.heat_map(z.corr(), ax).set_title(f"Residual correlation since {name_date(z.index[0])}")


def _render(draw: Callable[[Any], Any], size: tuple[float, float] = (9, 3.6)) -> str:
    # A bare Figure needs no display, and leaves pyplot's state alone.
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()


def _constancy(fit: FitResult) -> dict[str, Any]:
    z = fit.std_resid
    longest = np.argsort(-z.count().to_numpy(), kind="stable")[:_MOST_ASSETS_TESTED]
    z = z.iloc[:, np.sort(longest)]
    subset = list(z.columns) if z.shape[1] < len(fit.engine.assets) else []
    try:
        return {"result": constant_correlation_tests(z), "subset": subset, "error": None}
    except DataError as error:
        return {"error": str(error)}

"""One self-contained HTML page about a fit."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from mgarch_sim.common.files import atomic_write
from mgarch_sim.engine.misspecification import collect_warnings
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.model.summary import Summary
from mgarch_sim.plotting.series import lines_and_range
from mgarch_sim.report import charts, diagnostics, figures, forecasting, templates
from mgarch_sim.report.overview import Overview


def write_report(
    fit: FitResult,
    path: str | os.PathLike[str],
    *,
    forecast: Forecast | None = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    groups: Mapping[Any, Any] | pd.Series | None = None,
) -> None:
    """Write a page with the index, its forecast, any warnings, the parameters and diagnostics.

    Parameters
    ----------
    forecast : Forecast, optional
        The forecast to show; 20 steps by default.
    notes, warnings : sequence of str
        Lines about the data, to show with the fit's own.
    groups : mapping, optional
        Each asset's group. The page then shows the correlations within and between groups.
    """
    if forecast is None:
        forecast = fit.forecast(20, regressors=forecasting.assumed_regressors(fit, 20))
        notes = [*notes, *forecasting.assumptions(fit)]
    overview = forecasting.overview_of(fit, forecast, groups)
    page = render_page(fit, fit.summary(), overview, notes, warnings)
    with atomic_write(path) as stream:
        stream.write(page.encode())


def render_page(
    fit: FitResult,
    summary: Summary,
    overview: Overview,
    notes: Sequence[str],
    warnings: Sequence[str],
    spell: Callable[[str], str] = str,
) -> str:
    """The page's HTML. Every message passes through `spell`."""
    residuals, has_matrix = diagnostics.residual_diagnostics(fit), len(overview.assets) > 2
    volatility, title, ylabel = figures.labelled_volatility(fit, annualize=True)
    return templates.render(
        "page.html",
        spell,
        model=fit.model.name,
        overview=overview,
        volatility_image=charts.line_chart(
            title, ylabel, *lines_and_range(volatility), "Middle 80%"
        ),
        volatility_title=title,
        matrix_image=has_matrix and charts.heat_map(*figures.titled_matrix(fit)),
        summary=summary,
        notes=notes,
        diagnostics=diagnostics.whitened_tests(fit),
        constancy=diagnostics.constancy(fit),
        residuals=residuals,
        flagged=(residuals[["p(z)", "p(z²)"]] < 0.01).sum().tolist(),
        lags=diagnostics.LAGS,
        # Evaluated last, because the calls above may append to a command's `warnings`.
        **templates.split_warnings(warnings, collect_warnings(fit.engine)),
    )

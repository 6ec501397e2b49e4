"""One self-contained HTML page about a fit."""

import base64
import os
from collections.abc import Callable, Mapping, Sequence
from importlib import resources

from mgarch_sim.common.errors import count_of
from mgarch_sim.common.files import atomic_write
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.report import diagnostics, figures, overview


def write_report(
    fit: FitResult,
    path: str | os.PathLike[str],
    *,
    forecast: Forecast | None = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> None:
    """Write a page with the index, its forecast, any warnings, the parameters and diagnostics.

    Parameters
    ----------
    forecast : Forecast, optional
        The forecast to show; 20 steps by default.
    notes, warnings : sequence of str
        Lines about the data, to show with the fit's own.
    """
    page = render_page(fit, forecast or overview.forecast_second_moments(fit, 20), notes, warnings)
    with atomic_write(path) as stream:
        stream.write(page.encode())


def render_page(
    fit: FitResult,
    forecast: Forecast,
    notes: Sequence[str],
    warnings: Sequence[str],
    further_figures: Mapping[str, bytes] | None = None,
    reword: Callable[[str], str] = str,
) -> str:
    """The page's HTML. Every message passes through `reword`."""
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(
        reword=reword, count_of=count_of, base64=lambda image: base64.b64encode(image).decode()
    )
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    summary, residuals = fit.summary(), diagnostics.residual_diagnostics(fit)
    return environment.from_string(source).render(
        model=fit.model.name,
        assets=len(fit.engine.assets),
        index=overview.standing(fit),
        forecast=forecast,
        band=forecast.equicorrelation,
        index_figures=figures.index_figures(fit, forecast) | dict(further_figures or {}),
        asset_figures=figures.asset_figures(fit),
        summary=summary,
        notes=notes,
        constancy=diagnostics.constancy(fit),
        residuals=residuals,
        flagged=(residuals[["p(z)", "p(z²)"]] < 0.01).sum().tolist(),
        lags=diagnostics.LAGS,
        # Last, since a command's list grows with what the work above has warned of.
        warnings=list(dict.fromkeys([*warnings, *summary.warnings])),
    )

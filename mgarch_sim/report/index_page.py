"""One self-contained HTML page about a point-in-time index."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataWarning, format_count, format_date, warn
from mgarch_sim.engine.misspecification import collect_warnings
from mgarch_sim.index.building import CorrelationIndex
from mgarch_sim.plotting import canvas
from mgarch_sim.report import forecasting, templates
from mgarch_sim.report.charts import line_chart
from mgarch_sim.report.overview import Overview

_LATEST_REFITS, _LATEST_CHANGES = 8, 20


def index_overview(index: CorrelationIndex, horizon: int, level: float, seed: int) -> Overview:
    """The levels and their forecast, which is NaN if no pair of assets is left."""
    rules, levels, groups = index.state.rules, index.levels["equicorrelation"], index.groups
    regressors = forecasting.assumed_regressors(index.fit, horizon)
    future = index.forecast(horizon, level, seed=seed, regressors=regressors)
    steps, assets = future.forecaster.index, index.state.inputs.returns.columns
    band = pd.DataFrame(np.nan, steps, ["mean", "lower", "upper"])
    by_group = None if groups is None else pd.DataFrame(np.nan, steps, groups.columns)
    if future.forecaster.counted.sum() < 2:
        warn("Fewer than 2 of the index's assets still trade, so it has no forecast.", DataWarning)
        return Overview(levels, assets, band, level, groups, by_group)
    if groups is not None:
        means = future.forecaster.group_correlations(rules.group_matrix(index.fit.engine.assets))
        by_group = rules.group_table(means, steps, assets)
    return Overview(levels, index.constituents, future.equicorrelation, level, groups, by_group)


def render_index_page(
    index: CorrelationIndex,
    overview: Overview,
    notes: Sequence[str],
    warnings: Sequence[str],
    spell: Callable[[str], str] = str,
) -> str:
    """The page's HTML. Every message passes through `spell`."""
    rules, levels, changes = index.state.rules, index.levels, index.changes
    is_refit, sizes = changes["event"] == "refit", levels["assets"]
    # The first date's joiners are the starting list, not changes.
    is_initial = (changes["event"] == "join") & (changes.index == levels.index[0])
    others, refits = changes[~is_refit & ~is_initial], changes[is_refit]
    jumps = (refits["new_level"] - refits["old_level"]).dropna()
    return templates.render(
        "index_page.html",
        spell,
        overview=overview,
        model=rules.fitted_model.name,
        facts={
            "Refitted every": format_count(rules.refit_every, "row"),
            "Estimated on": f"the last {rules.window:,} rows"
            if rules.window
            else "all earlier rows",
            "Returns to join": f"{rules.min_history:,}",
            "Fitted through": format_date(levels["fitted_through"].iloc[-1]),
        },
        constituents=[canvas.name_of(asset) for asset in index.constituents],
        sizes_image=sizes.nunique() > 1
        and line_chart("Assets in the index", "Assets", {"": sizes}),
        change_count=len(others),
        changes=_latest(others[["event", "asset", "reason"]].fillna(""), _LATEST_CHANGES),
        refit_count=len(refits),
        largest_jump=len(jumps) and (jumps.abs().max(), format_date(jumps.abs().idxmax())),
        refits=_latest(_refit_table(refits, sizes), _LATEST_REFITS),
        params=index.fit.params.map("{:.4g}".format).to_frame("estimate"),
        notes=[*notes, *forecasting.assumptions(index.fit)],
        **templates.split_warnings(warnings, collect_warnings(index.fit.engine)),
    )


def _refit_table(refits: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
    old, new = refits["old_level"], refits["new_level"]
    table = pd.DataFrame({"old parameters": old, "new parameters": new, "jump": new - old})
    text = table.map("{:z.4f}".format, na_action="ignore").fillna("")
    return text.assign(assets=sizes[refits.index].to_numpy())


def _latest(table: pd.DataFrame, rows: int) -> pd.DataFrame:
    """The last rows, newest first, with dates as text."""
    return table.iloc[::-1].head(rows).rename(index=format_date)

"""A fit described in tables and notes."""

import html
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import format_count, format_date, format_names
from mgarch_sim.common.latex import table_to_latex
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.common.statistics import normal_critical_value, normal_pvalues
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.misspecification import collect_warnings
from mgarch_sim.estimation.sandwich import SINGULAR_HESSIAN
from mgarch_sim.inference.diagnostics import main_pvalues
from mgarch_sim.margins.collection import Margins

_WIDTH = 78
MAX_MARGINS_LISTED = 30


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Prints as text, HTML or LaTeX. `tables` maps each heading to a frame of strings."""

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    notes: list[str]
    warnings: list[str]

    def as_text(self) -> str:
        facts = [f"{name + ':':<16}{value:>21}" for name, value in self.facts.items()]
        half = (len(facts) + 1) // 2
        lines = [self.title.center(_WIDTH).rstrip(), "=" * _WIDTH]
        lines += ["    ".join(facts[row::half]) for row in range(half)]
        for heading, table in self.tables.items():
            header, *rows = table.to_string(col_space=11).splitlines()
            if len(header) > _WIDTH:
                header, *rows = table.to_string().splitlines()
            lines += [
                "",
                heading.center(_WIDTH).rstrip(),
                "=" * _WIDTH,
                header,
                "-" * _WIDTH,
                *rows,
            ]
        lines += ["=" * _WIDTH, *(textwrap.fill(note, _WIDTH) for note in self._footer)]
        return "\n".join(lines)

    def as_html(self) -> str:
        parts = [f"<h4>{html.escape(self.title)}</h4>"]
        parts.append(pd.Series(self.facts).to_frame().to_html(header=False, border=0))
        for heading, table in self.tables.items():
            parts += [f"<h5>{html.escape(heading)}</h5>", table.to_html(border=0)]
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self._footer])

    def to_latex(self) -> str:
        """A booktabs table for the figures and the notes, and one for each heading."""
        facts = pd.Series(self.facts).to_frame("value")
        facts.attrs["notes"] = self._footer
        tables = {self.title: facts, **self.tables}
        return "\n".join(table_to_latex(table, heading) for heading, table in tables.items())

    as_latex = to_latex

    @property
    def _footer(self) -> list[str]:
        return self.notes + [f"Warning: {message}" for message in self.warnings]

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def summarize(engine: Engine, loglikelihood: float, aic: float, bic: float) -> Summary:
    description, index = engine.describe(), engine.equicorrelation
    facts = {
        "Distribution": engine.distribution.name,
        "Method": "Given parameters" if engine.metadata.fixed else description.method,
        "Assets": f"{len(engine.assets):,}",
        "Observations": f"{len(engine.index):,}",
        "First date": format_date(engine.index[0]),
        "Last date": format_date(engine.index[-1]),
        "Log-likelihood": f"{loglikelihood:.2f}",
        "AIC": f"{aic:.2f}" if engine.num_params else "",
        "BIC": f"{bic:.2f}" if engine.num_params else "",
        "Converged": "yes" if engine.converged else "NO",
        "Mean index": f"{np.nanmean(index):.4f}",
        "Last index": f"{index[-1]:.4f}",
    }
    tables = {**_parameter_tables(engine, description), **description.tables}
    if engine.margins is not None:
        tables |= _margin_tables(engine.margins)
    has_errors = engine.params and not engine.metadata.fixed
    notes = [f"Standard errors: {description.errors}."] if has_errors else []
    notes += _error_notes(engine)
    notes += [*description.notes, *_diagnostic_notes(engine), *_sample_notes(engine)]
    notes += [] if engine.num_params else [no_criteria_note([engine.estimator.name])]
    warnings = [message for message, _ in collect_warnings(engine)]
    return Summary(f"{engine.estimator.name} results", facts, tables, notes, warnings)


def why_no_errors(engine: Engine) -> str:
    """The reason for the missing standard errors of an estimated model."""
    if np.isnan(engine.std_errors).all() and engine.params.keys() - engine.on_bound:
        return SINGULAR_HESSIAN
    return "on a bound, or not identified"


def bounded_at_zero(engine: Engine) -> list[str]:
    """Parameters that are bounded by 0, so that their t-ratios are not normal under the null."""
    floors = {each.names for each in engine.constraints if each.limit == 0}
    errors = zip(engine.params, engine.std_errors, strict=True)
    return [name for name, error in errors if error > 0 and (name,) in floors]


def no_criteria_note(models: Iterable[str]) -> str:
    return (
        f"AIC and BIC are left blank for {format_names(models)}. A moving average estimates no "
        "parameter, so nothing would penalize the choice of its length. Rank it out of sample, "
        "with backtest."
    )


def _margin_tables(margins: Margins) -> dict[str, pd.DataFrame]:
    """Parameters and standard errors by asset or, for many assets, their quartiles."""
    tables = {
        f"Margins: {margins.description}": margins.params,
        "Margins' standard errors": margins.std_errors,
    }
    for heading, table in tables.items():
        table = table.set_axis(list(map(str, table.index)))
        if len(table) > MAX_MARGINS_LISTED:
            table = table.quantile([0, 0.25, 0.5, 0.75, 1])
            table.index = ["min", "25%", "median", "75%", "max"]
        tables[heading] = table.map(lambda value: "" if np.isnan(value) else f"{value:.4g}")
    return tables


def _parameter_tables(engine: Engine, description: Description) -> dict[str, pd.DataFrame]:
    """The model's matrices, as "estimate (error)", then a row for each other parameter."""
    listed, tables = _parameter_table(engine), {}
    cells = listed["coef"] + ("" if engine.metadata.fixed else " (" + listed["std err"] + ")")
    for heading, grid in description.grids.items():
        tables[heading] = grid.map(lambda name: cells.get(name, ""))
        listed = listed.drop(grid.to_numpy().ravel(), errors="ignore")
    return tables | ({description.heading: listed} if len(listed) else {})


def _parameter_table(engine: Engine) -> pd.DataFrame:
    rows, on_bound = {}, engine.on_bound
    for (name, value), error in zip(engine.params.items(), engine.std_errors, strict=True):
        if not error > 0:
            why = "at bound" if name in on_bound else "not identified"
            rows[name] = [f"{value:.5g}", "fixed" if engine.metadata.fixed else why, "", "", ""]
            continue
        margin = normal_critical_value(0.05) * error
        rows[name] = [
            f"{value:.5g}",
            f"{error:.3g}",
            f"{value / error:.2f}",
            f"{normal_pvalues(value / error):.3f}",
            f"[{value - margin:.4g}, {value + margin:.4g}]",
        ]
    columns = ["coef", "std err", "t", "P>|t|", "95% conf. int."]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _error_notes(engine: Engine) -> list[str]:
    notes, errors = [], dict(zip(engine.params, engine.std_errors, strict=True))
    if not engine.metadata.fixed:
        if any(np.isnan(errors[name]) for name in errors.keys() - engine.on_bound):
            notes.append(f"Standard errors are missing: {why_no_errors(engine)}.")
        for constraint in engine.active_constraints:
            if any(errors.get(name, 0) > 0 for name in constraint.names):
                notes.append(f"The standard errors are computed with {constraint.message} imposed.")
    notes += [] if engine.margins is None else engine.margins.error_notes()
    if names := bounded_at_zero(engine):
        notes.append(
            f"Zero is a bound of {format_names(names)}, so P>|t| is only a guide there."
            + python_or_cli(" Use lr_test or wald_test, which bootstrap such a null.")
        )
    return notes


def _diagnostic_notes(engine: Engine) -> list[str]:
    if (pvalues := main_pvalues(engine)) is None:
        return []
    levels, squares, products = (f"{pvalue:.3f}" for pvalue in pvalues)
    return [
        f"Residual diagnostics, p-values at 10 lags: Hosking {levels} on levels and {squares} on "
        f"squares; correlation dynamics {products}."
    ]


def _sample_notes(engine: Engine) -> list[str]:
    notes, panel, metadata = [], engine.inputs.returns, engine.metadata
    seen = (~np.isnan(engine.volatility)).sum(axis=1)
    if seen.min() < len(engine.assets):
        notes.append(f"Each day uses the assets it has: from {seen.min()} to {seen.max()}.")
    if metadata.dropped:
        notes.append(f"Left out: {format_names(metadata.dropped, 20)}.")
    if added := len(panel) - metadata.rows:
        last = format_date(panel.index[metadata.rows - 1])
        notes.append(f"Estimated up to {last}, then held for {format_count(added, 'later row')}.")
    return notes

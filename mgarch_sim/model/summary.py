"""A fit described in tables and notes."""

import html
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.common.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    MgarchWarning,
    name_date,
    name_some,
)

if TYPE_CHECKING:
    from mgarch_sim.model.result import FitResult

_WIDTH = 78
_MOST_MARGINS_LISTED = 30
_ERRORS_NOTE = "Standard errors: two-step sandwich, with targets treated as known."


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Prints as text and shows as HTML. `tables` maps each heading to a frame of strings."""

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

    @property
    def _footer(self) -> list[str]:
        return self.notes + [f"Warning: {message}" for message in self.warnings]

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def list_doubts(fit: "FitResult") -> list[tuple[str, type[MgarchWarning]]]:
    """What a user should know before trusting the fit."""
    doubts: list[tuple[str, type[MgarchWarning]]] = []
    margins = list(zip(fit.margins, fit.margins.fitted, strict=True))
    if stuck := [asset for asset, margin in margins if not margin.converged]:
        message = f"The margin of {name_some(stuck)} did not converge. Try a simpler Margin."
        doubts.append((message, ConvergenceWarning))
    if not fit._estimate.converged:
        message = f"{fit.model.name} did not converge. Try a longer sample or a simpler model."
        doubts.append((message, ConvergenceWarning))
    if pinned := [
        f"{asset} ({', '.join(margin.spec.parameter_names()[j] for j in margin.on_bound)})"
        for asset, margin in margins
        if margin.on_bound
    ]:
        doubts.append((f"Margins ended on a bound: {name_some(pinned)}.", BoundaryWarning))
    for bound in fit._bounds:
        doubts.append((f"{fit.model.name} ended on a bound: {bound.message}.", BoundaryWarning))
    return doubts


def summarize(fit: "FitResult") -> Summary:
    recursion = fit.model._recursion
    facts = {
        "Distribution": "Student-t" if fit.model.dist == "t" else "Normal",
        "Method": "Two-step " + ("composite ML" if recursion.is_composite else "ML"),
        "Assets": f"{len(fit.margins):,}",
        "Observations": f"{fit.nobs:,}",
        "First date": name_date(fit._dates[0]),
        "Last date": name_date(fit._dates[-1]),
        "Log-likelihood": f"{fit.loglikelihood:.2f}",
        "AIC": f"{fit.aic:.2f}",
        "BIC": f"{fit.bic:.2f}",
        "Converged": "yes" if fit.converged else "NO",
        "Mean index": f"{fit._equicorrelation.mean():.4f}",
        "Last index": f"{fit._equicorrelation[-1]:.4f}",
    }
    tables = {"Correlation model": _parameter_table(fit)} if len(fit.params) else {}
    tables[f"Margins: {fit.margins.description}"] = _margin_table(fit)
    notes = [_ERRORS_NOTE] if len(fit.params) else []
    notes += fit._process.remarks(fit._sample) + _sample_notes(fit)
    warnings = [message for message, _ in list_doubts(fit)]
    return Summary(f"{fit.model.name} results", facts, tables, notes, warnings)


def _parameter_table(fit: "FitResult") -> pd.DataFrame:
    rows = {}
    for (name, value), error in zip(fit.params.items(), fit._std_errors, strict=True):
        if np.isnan(error):
            rows[name] = [
                f"{value:.5g}",
                "at bound" if name in fit._on_bound else "not identified",
                "",
                "",
                "",
            ]
            continue
        margin = special.ndtri(0.975) * error
        rows[name] = [
            f"{value:.5g}",
            f"{error:.3g}",
            f"{value / error:.2f}",
            f"{2 * special.ndtr(-abs(value / error)):.3f}",
            f"[{value - margin:.4g}, {value + margin:.4g}]",
        ]
    columns = ["coef", "std err", "t", "P>|t|", "95% conf. int."]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _margin_table(fit: "FitResult") -> pd.DataFrame:
    params = fit.margins.params.rename_axis(index=None)
    if len(params) > _MOST_MARGINS_LISTED:
        params = params.quantile([0, 0.25, 0.5, 0.75, 1])
        params.index = ["min", "25%", "median", "75%", "max"]
    return params.map(lambda value: "" if np.isnan(value) else f"{value:.4g}")


def _sample_notes(fit: "FitResult") -> list[str]:
    notes = []
    rows, _, dropped = fit._provenance
    seen = fit._sample.sums.seen
    if seen.min() < len(fit.margins):
        notes.append(f"Each day uses the assets it has: from {seen.min()} to {seen.max()}.")
    if dropped:
        notes.append(f"Left out: {name_some(dropped, 20)}.")
    if added := len(fit.margins.panel) - rows:
        last = name_date(fit.margins.panel.index[rows - 1])
        notes.append(f"Estimated up to {last}; {added} later row(s) were filtered at those values.")
    return notes

"""Fits side by side, as a journal prints them."""

import html
import math
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import format_date, format_names
from mgarch_sim.common.files import atomic_write
from mgarch_sim.common.latex import as_float, escape, notes_to_latex, table_to_latex
from mgarch_sim.common.statistics import normal_pvalues
from mgarch_sim.common.tables import as_spreadsheet_text
from mgarch_sim.evaluation.comparison import distinct_labels
from mgarch_sim.inference.diagnostics import main_pvalues
from mgarch_sim.model.result import FitResult
from mgarch_sim.model.summary import MAX_MARGINS_LISTED, bounded_at_zero, no_criteria_note
from mgarch_sim.panel.splits import evident_units

_STARS = {"***": 0.01, "**": 0.05, "*": 0.1}
_LONGEST_HEADING, _COLUMNS_PER_PANEL, _WIDTH = 16, 6, 78
_FIGURES = {"Log-likelihood": ".2f", "AIC": ".2f", "BIC": ".2f"}
_FIGURES |= {"Parameters": ".0f", "Observations": ".0f"}
_MAIN_SECTIONS = ("Model", "Fit", "Diagnostics")
_COLUMNS = ["estimate", "std_error", "pvalue"]

File = str | os.PathLike[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class ResultsTable:
    """Prints as text. Each `to_` method returns its text, and writes it to `path` if given.

    Attributes
    ----------
    panels : dict
        Each heading's table, as printed.
    notes : list of str
    values : DataFrame
        The numbers: rows (section, term) by columns (fit, "estimate", "std_error" or "pvalue").
    """

    panels: dict[str, pd.DataFrame]
    notes: list[str]
    values: pd.DataFrame

    def __repr__(self) -> str:
        panels = (f"{heading}\n{panel.to_string()}" for heading, panel in self.panels.items())
        return "\n\n".join([*panels, textwrap.fill(" ".join(self.notes), _WIDTH)])

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_latex(
        self, path: File = None, *, caption: str | None = None, label: str | None = None
    ) -> str:
        """It needs only booktabs. With a caption or a label it is a floating `table`."""
        panels = (
            f"\\textit{{{escape(heading)}}}\\par\\nopagebreak\\smallskip\n{table_to_latex(panel)}"
            for heading, panel in self.panels.items()
        )
        body = "\\par\\medskip\n".join(panels) + notes_to_latex(self.notes)
        return _written(as_float(f"{{\\centering\\small\n{body}\\par}}\n", caption, label), path)

    def to_html(self, path: File = None) -> str:
        """Word processors open it as tables."""
        parts = [
            f"<h5>{html.escape(heading)}</h5>\n{panel.to_html(border=0)}"
            for heading, panel in self.panels.items()
        ]
        text = "\n".join([*parts, f"<p>{html.escape(' '.join(self.notes))}</p>\n"])
        return _written(text.encode("ascii", "xmlcharrefreplace").decode(), path)

    def to_csv(self, path: File = None) -> str:
        """`values`, unrounded. There are no parentheses, as spreadsheets read (x) as -x."""
        names = [f"{fit} {column}".removesuffix(" estimate") for fit, column in self.values.columns]
        table = self.values.set_axis(names, axis=1)
        table = table.rename(index=as_spreadsheet_text, columns=as_spreadsheet_text)
        return _written(table.to_csv(lineterminator="\n"), path)


def results_table(fits: FitResult | Sequence[FitResult] | Mapping[str, FitResult]) -> ResultsTable:
    """Fits side by side: estimates with errors and stars, likelihood, criteria and diagnostics.

    Parameters
    ----------
    fits : sequence of results, or mapping from column headings to results
        Margins get a panel of their own, which fits with the same margins share.
    """
    labelled = _label_fits(fits)
    numbers = {label: f"({number})" for number, label in enumerate(labelled, 1)}
    sections = {label: _sections(fit) for label, fit in labelled.items()}
    columns = {label: pd.concat(own, names=["section", "term"]) for label, own in sections.items()}
    values = pd.concat(columns, axis=1)
    first_rows = [row for section in _MAIN_SECTIONS for row in values.index if row[0] == section]
    first_rows.sort(key=lambda row: (row[0] != "Model", row[1] == "nu"))
    values = values.loc[list(dict.fromkeys([*first_rows, *values.index]))]

    main = _main_panel(values.loc[first_rows])
    headings = [_heading(label) for label in labelled]
    main.columns = pd.MultiIndex.from_arrays([list(numbers.values()), headings])
    panels = dict([*_split("Estimates", main), *_margin_panels(labelled, numbers)])
    notes = [f"{numbers[label]} is {label}." for label in labelled if _heading(label) != label]
    return ResultsTable(panels, notes + _notes(labelled, numbers), values)


def _label_fits(fits: Any) -> dict[str, FitResult]:
    given = fits.values() if isinstance(fits, Mapping) else fits
    listed: list[Any] = list(given) if isinstance(fits, Mapping | Sequence) else [given]
    if not listed or not all(isinstance(fit, FitResult) for fit in listed):
        raise TypeError("results_table takes fitted models, as in [DCC().fit(returns)].")
    names = map(str, fits) if isinstance(fits, Mapping) else (fit.model.name for fit in listed)
    return dict(zip(distinct_labels(names), listed, strict=True))


def _heading(label: str) -> str:
    """A model's options go to the notes if they would widen its column."""
    return label if len(label) <= _LONGEST_HEADING else label.partition("(")[0].strip() or label


def _sections(fit: FitResult) -> dict[str, pd.DataFrame]:
    criteria = [fit.aic, fit.bic] if fit.num_params else [math.nan] * 2
    figures = [fit.loglikelihood, *criteria, fit.num_params, fit.nobs]
    sections = {
        "Model": _with_pvalues(fit.params, fit.engine.std_errors),
        "Fit": pd.DataFrame({"estimate": figures}, list(_FIGURES), _COLUMNS, dtype=float),
    }
    if (pvalues := main_pvalues(fit.engine)) is not None:
        sections["Diagnostics"] = pd.DataFrame({"pvalue": pvalues}, columns=_COLUMNS, dtype=float)
    if (margins := fit.engine.margins) is not None:
        rows = zip(margins.params.iterrows(), margins.std_errors.to_numpy(), strict=True)
        for (asset, params), errors in rows:
            sections[f"Margin of {asset}"] = _with_pvalues(params, errors).dropna(how="all")
    return sections


def _with_pvalues(params: pd.Series, errors: np.ndarray) -> pd.DataFrame:
    columns = [params, errors, normal_pvalues(params / errors)]
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)), params.index)


def _main_panel(values: pd.DataFrame) -> pd.DataFrame:
    estimates, errors, pvalues = (values.xs(column, axis=1, level=1) for column in _COLUMNS)
    is_parameter = values.index.get_level_values("section") == "Model"
    parameters = _cells(*(table[is_parameter].droplevel(0) for table in (estimates, errors)))
    rows = {name: _formatted(estimates.loc["Fit", name], form) for name, form in _FIGURES.items()}
    for section, test in values.index:
        if section == "Diagnostics":
            rows[f"{test} (p)"] = _formatted(pvalues.loc[section, test], ".3f")
    return pd.concat([parameters, pd.DataFrame(rows).T])


def _margin_panels(
    fits: Mapping[str, FitResult], numbers: Mapping[str, str]
) -> Iterator[tuple[str, pd.DataFrame]]:
    shared: dict[tuple[str, str], tuple[list[str], pd.DataFrame]] = {}
    for label, fit in fits.items():
        if (margins := fit.engine.margins) is None:
            continue
        params, errors, description = margins.params, margins.std_errors, margins.description
        if len(margins) > MAX_MARGINS_LISTED:
            params = params.quantile([0.25, 0.5, 0.75]).set_axis(["25%", "median", "75%"])
            errors, description = params * np.nan, f"{description}; quartiles over the assets"
        cells = _cells(params, errors)
        shared.setdefault((description, cells.to_csv()), ([], cells))[0].append(numbers[label])
    for (description, _), (users, cells) in shared.items():
        yield from _split(f"Margins of {', '.join(users)}: {description}", cells)


def _split(heading: str, panel: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Panels narrow enough for a page."""
    parts = np.array_split(np.arange(panel.shape[1]), -(-panel.shape[1] // _COLUMNS_PER_PANEL))
    for number, columns in enumerate(parts, 1):
        yield heading + f" (part {number})" * (len(parts) > 1), panel.iloc[:, columns]


def _cells(estimates: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    """A row of estimates with their stars, and below it any errors, in brackets."""
    names, rows = [], []
    for name, own, own_errors in zip(
        estimates.index, estimates.to_numpy(), errors.to_numpy(), strict=True
    ):
        pvalues = normal_pvalues(own / own_errors)
        stars = [next((s for s, level in _STARS.items() if p < level), "") for p in pvalues]
        names.append(str(name))
        rows.append([_number(value) + star for value, star in zip(own, stars, strict=True)])
        if np.isfinite(own_errors).any():
            names.append("")
            rows.append([f"({_number(error)})" if error > 0 else "" for error in own_errors])
    return pd.DataFrame(rows, names, estimates.columns, dtype=object)


def _number(value: float) -> str:
    """Four decimals, and more where those would leave under three significant digits."""
    if math.isnan(value):
        return ""
    if 0 < abs(value) < 1e-4:
        return f"{value:.2e}"
    return f"{value:#.3g}" if 0 < abs(value) < 0.01 else f"{value:.4f}"


def _formatted(row: pd.Series, form: str) -> pd.Series:
    return row.map(lambda value: "" if math.isnan(value) else format(value, form))


def _notes(fits: Mapping[str, FitResult], numbers: Mapping[str, str]) -> list[str]:
    engines = {numbers[label]: fit.engine for label, fit in fits.items()}
    notes = []
    by_method: dict[str, list[str]] = {}
    for number, engine in engines.items():
        if engine.metadata.fixed:
            notes.append(f"The parameters of {number} were given, not estimated.")
        elif engine.params:
            by_method.setdefault(engine.describe().errors, []).append(number)
    for method, users in by_method.items():
        notes.append(f"Standard errors of {', '.join(users)}, in brackets: {method}.")
    has_margins = any(engine.margins is not None for engine in engines.values())
    has_tests = any(main_pvalues(engine) is not None for engine in engines.values())
    notes += [
        "The margins have sandwich errors." * has_margins,
        "An estimate without an error is on a bound or not identified.",
        "One, two and three stars mark two-sided p-values under 10%, 5% and 1%.",
        "Rows marked (p) are p-values of tests on the whitened residuals, at 10 lags." * has_tests,
    ]
    if bounded := dict.fromkeys(name for e in engines.values() for name in bounded_at_zero(e)):
        notes.append(f"Zero is a bound of {format_names(bounded)}, whose stars are only a guide.")
    first = next(iter(fits.values())).returns
    if all(fit.returns.equals(first) for fit in fits.values()):
        start, end = map(format_date, first.index[[0, -1]])
        notes.append(f"The sample runs from {start} to {end}.")
        if units := evident_units(first):
            notes.append(f"Returns are in {units} units.")
    else:
        notes.append("The samples differ, so likelihoods and criteria cannot be compared.")
    if blank := [number for number, engine in engines.items() if not engine.num_params]:
        notes.append(no_criteria_note(blank))
    notes += [f"{number} did not converge." for number, e in engines.items() if not e.converged]
    return [note for note in notes if note]


def _written(text: str, path: File) -> str:
    if path is not None:
        with atomic_write(path) as stream:
            stream.write(text.encode())
    return text

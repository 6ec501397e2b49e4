"""Every test of constant correlation, in one table."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from mgarch_sim.common.errors import DataError
from mgarch_sim.common.seeds import Seed
from mgarch_sim.measures.constancy.engle_sheppard import engle_sheppard_test
from mgarch_sim.measures.constancy.trigonometric import MIN_ROWS, fischer_test
from mgarch_sim.measures.constancy.two_periods import box_test, glr_test, jennrich_test
from mgarch_sim.measures.residuals import NOT_A_TEST_OF_FIT, as_residuals
from mgarch_sim.measures.results import HypothesisTest, Result

_ALLOW_HEAVY_TAILS = ("fischer", "engle_sheppard", "glr")
_VALID = "Valid under fat tails. The p-value above joins these (Bonferroni)."
_INVALID = "For normal data only. Under fat tails these reject far too often."


class ConstancyTests(Result):
    """The tests side by side.

    Attributes
    ----------
    pvalue
        For the hypothesis that correlation is constant: the smallest p-value among the tests that
        allow for heavy tails, times their number (Bonferroni).
    table
        A row per test, with `statistic`, `df`, `pvalue` and `allows_heavy_tails`.
    tests, skipped
        Each test's own result, and the reason for each test that the data did not permit.
    """

    heading = "Tests of constant correlation"

    pvalue: float
    nobs: int
    dropped: int
    table: pd.DataFrame
    tests: dict[str, HypothesisTest]
    skipped: dict[str, str]

    def printed_tables(self) -> dict[str, pd.DataFrame]:
        is_valid = self.table["allows_heavy_tails"]
        shown = self.table[["statistic", "df", "pvalue"]].rename_axis(None)
        shown = shown.assign(df=shown["df"].astype("string").fillna(""))
        tables = {_VALID: shown[is_valid], _INVALID: shown[~is_valid]}
        return {caption: table for caption, table in tables.items() if len(table)}

    def printed_notes(self) -> list[str]:
        return [
            "",
            NOT_A_TEST_OF_FIT,
            *(f"Skipped {name}: " + reason for name, reason in self.skipped.items()),
        ]


def constant_correlation_tests(
    x: Any, y: Any = None, *, split: Any = None, lags: int = 5, draws: int = 999, seed: Seed = 0
) -> ConstancyTests:
    """Run the five tests of constant correlation, and join the reliable ones in one p-value.

    Parameters
    ----------
    x, y
        A fitted model, a table of standardized residuals, or two such series.
    split
        As in `glr_test`, `jennrich_test` and `box_test`.
    lags
        As in `engle_sheppard_test`.
    draws, seed
        As in `fischer_test`.
    """
    others: dict[str, Callable[..., HypothesisTest]] = {
        "engle_sheppard": partial(engle_sheppard_test, lags=lags),
        "glr": partial(glr_test, split=split),
        "jennrich": partial(jennrich_test, split=split),
        "box": partial(box_test, split=split),
    }
    residuals = as_residuals(x, y, min_rows=MIN_ROWS)
    # Fischer's test accepts any number of series, so an error from it is raised, not skipped.
    tests: dict[str, HypothesisTest] = {"fischer": fischer_test(residuals, draws=draws, seed=seed)}
    skipped = {}
    for name, test in others.items():
        try:
            tests[name] = test(residuals)
        except DataError as error:
            skipped[name] = str(error)
    table = pd.DataFrame(
        {
            "statistic": [test.statistic for test in tests.values()],
            "df": pd.array([test.df for test in tests.values()], dtype="Int64"),
            "pvalue": [test.pvalue for test in tests.values()],
            "allows_heavy_tails": [name in _ALLOW_HEAVY_TAILS for name in tests],
        },
        index=pd.Index(list(tests), name="test"),
    )
    reliable = table.loc[table["allows_heavy_tails"], "pvalue"]
    return ConstancyTests(
        pvalue=min(1.0, float(len(reliable) * reliable.min())),
        nobs=tests["fischer"].nobs,
        dropped=tests["fischer"].dropped,
        table=table,
        tests=tests,
        skipped=skipped,
    )

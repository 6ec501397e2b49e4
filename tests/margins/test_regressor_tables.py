"""How the tables of regressors are matched to the returns and to the steps of a forecast."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mgarch_sim as mg
from mgarch_sim.engine.inputs import align_regressors, future_regressors, join_regressors

NUMBERED = pd.DataFrame({"x": np.arange(1005.0)})


@pytest.mark.parametrize(
    ("given", "steps", "expected"),
    [
        (NUMBERED[:1001], 1, [1000]),
        (NUMBERED, 2, [1000, 1001]),
        (-NUMBERED, 2, [-1000, -1001]),
        (NUMBERED[1000:], 2, [1000, 1001]),
        (NUMBERED[:3], 2, [0, 1]),
        (NUMBERED.to_numpy(), 2, [0, 1]),
        (-NUMBERED, 1005, -NUMBERED.x),
    ],
)
def test_numbered_rows_after_the_origin_are_matched_by_label(given, steps, expected):
    assert_array_equal(future_regressors(given, NUMBERED[:1000], steps)[:, 0], expected)


def test_a_history_that_ends_too_soon_is_not_read_from_its_start():
    with pytest.raises(mg.DataError, match="2 steps after row 999, and have 1"):
        future_regressors(NUMBERED[:1001], NUMBERED[:1000], 2)


def test_the_regressors_of_both_equations_make_one_table():
    dates = pd.bdate_range("2020-01-01", periods=8)
    mean, variance = pd.Series(np.arange(8.0), dates, name="x"), np.arange(10.0, 15.0)
    table = align_regressors(join_regressors(mean, variance), dates[:5])
    columns = table.rename(columns=str).to_dict("list")
    assert columns == {"x": [0, 1, 2, 3, 4], "variance[x0]": [10, 11, 12, 13, 14]}
    assert align_regressors(table, dates[:5], list(table)).equals(table)
    for given in join_regressors(mean, [20, 21]), np.array([[5, 20], [6, 21]]):
        assert_array_equal(future_regressors(given, table, 2), [[5, 20], [6, 21]])
    with pytest.raises(mg.DataError, match=r"variances depend on x0.* variance_regressors=frame"):
        future_regressors(mean, table, 2)
    with pytest.raises(mg.DataError, match=r"^variance_regressors were given"):
        future_regressors(join_regressors(mean, [20, 21]), table[["x"]], 2)


@pytest.mark.parametrize(
    "convert", [np.asarray, pd.Series, lambda x: pd.Series(x, dtype="boolean")]
)
def test_a_boolean_regressor_is_a_dummy(convert):
    given = convert([True, False, True])
    table = align_regressors(given, pd.RangeIndex(3))
    assert_array_equal(table, [[1.0], [0.0], [1.0]])
    assert_array_equal(future_regressors(given, table, 2), [[1.0], [0.0]])


def test_daily_regressors_of_weekly_returns_give_a_warning():
    daily = pd.Series(1.0, pd.bdate_range("2020-01-06", periods=50))
    with pytest.warns(mg.DataWarning, match="several rows for each return"):
        align_regressors(daily, daily.index[4::5])


def test_a_mean_regressor_may_be_named_like_a_variance_regressor():
    folder = Path(__file__).parents[1] / "model/saved/v2/regressors"
    expected, saved = (
        json.loads((folder / "expected.json").read_text()),
        mg.load(folder / "ccc.npz"),
    )
    returns = mg.sample_returns().iloc[:251]
    x = (returns.iloc[:, 2] ** 2).shift().rename("variance[lagged]")[1:]
    with warnings.catch_warnings(action="ignore", category=mg.MgarchWarning):
        refitted = mg.CCC().fit(returns.iloc[1:, :2], regressors=x)
    for fit in saved, refitted:
        assert fit.loglikelihood == pytest.approx(expected["loglikelihood"], abs=1e-5)
        assert list(fit.margins.params) == list(expected["margins"])
    with pytest.raises(mg.DataError, match=r"would be named variance\[lagged\]"):
        mg.CCC().fit(returns.iloc[1:, :2], regressors=x, variance_regressors=x.rename("lagged"))

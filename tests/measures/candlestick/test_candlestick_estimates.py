from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from mgarch_sim.common.errors import BoundaryWarning, DataError, DataWarning
from mgarch_sim.measures.candlestick import formulas
from mgarch_sim.measures.candlestick.bars import candlesticks
from mgarch_sim.measures.candlestick.calm import calm_periods
from mgarch_sim.measures.candlestick.estimates import (
    candlestick_correlation,
    candlestick_matrix,
    rolling_candlestick_correlation,
)
from mgarch_sim.measures.candlestick.simulation import simulate_bars
from mgarch_sim.measures.candlestick.wick_theory import wick_correlation

pytestmark = pytest.mark.filterwarnings("error::mgarch_sim.common.errors.MgarchWarning")

TRIO = simulate_bars(0.4 + 0.6 * np.eye(3), days=60, steps=30, seed=0)
OPTIONS = {
    "rogers-zhou": {"volatility": 0.01},
    "brandt-diebold": {"portfolios": {("a", "b"): "a/b"}},
}


def bars_of(paths):
    logs = [0 * paths[:, 0], paths.max(axis=1, initial=0), paths.min(axis=1, initial=0)]
    return np.exp(np.column_stack([*logs, paths[:, -1]]))


def pair_paths(rho, days, steps, seed):
    moves = np.random.default_rng(seed).standard_normal((2, days, steps), dtype=np.float32)
    a, other = 0.01 * moves.cumsum(axis=2, dtype=float) / np.sqrt(steps)
    return a, rho * a + np.sqrt(1 - rho**2) * other


def pair_bars(rho=0.5, days=40, steps=30, seed=0):
    a, b = pair_paths(rho, days, steps, seed)
    return {"a": bars_of(a), "b": bars_of(b), "a/b": bars_of(a - b)}


def run(function, bars, method, **options):
    return function(bars, assets=["a", "b"], method=method, **OPTIONS.get(method, {}), **options)


def by_the_book(bars, method):
    (h1, l1, c1), (h2, l2, c2), (h3, l3, _) = (np.log(bar[:, 1:]).T for bar in bars.values())
    w1, w2 = h1 + l1 - c1, h2 + l2 - c2
    bodies, wicks = np.corrcoef(c1, c2)[0, 1], w1 @ w2 / np.sqrt((w1 @ w1) * (w2 @ w2))
    blend = np.mean(c1 * c2 + w1 * w2 / (3 - 4 * np.log(2))) / 2
    s1, s2, s3 = (np.sum(span**2) for span in (h1 - l1, h2 - l2, h3 - l3))

    def solve(target, share):
        def gap(rho):
            return (1 - share) * rho + share * wick_correlation(rho) - target

        return optimize.brentq(gap, -1, 1)

    return {
        "pearson": lambda: bodies,
        "cubic": lambda: (bodies + 1.1958 * wicks - 0.1958 * wicks**3) / 2,
        "exact": lambda: (bodies + solve(wicks, 1)) / 2,
        "rogers-zhou": lambda: solve(blend / 0.01**2, 0.5),
        "rogers-zhou-feasible": lambda: solve(
            blend / np.sqrt(np.mean(c1**2) * np.mean(c2**2)), 0.5
        ),
        "brandt-diebold": lambda: (s3 - s1 - s2) / -2 / np.sqrt(s1 * s2),
    }[method]()


def rows(bars, which):
    return {name: bar[which] for name, bar in bars.items()}


@pytest.mark.parametrize("method", formulas.METHODS)
def test_pair_matrix_and_window_follow_the_formulas(method):
    bars = pair_bars(0.3)
    expected = by_the_book(bars, method)
    pair = run(candlestick_correlation, bars, method)
    assert pair.correlation == pytest.approx(expected, abs=1e-10)
    assert_allclose(run(candlestick_matrix, bars, method), [[1, expected], [expected, 1]])

    path = run(rolling_candlestick_correlation, bars, method, window=30).correlation
    assert list(path.index) == list(range(29, 40))
    assert_allclose(
        path, [by_the_book(rows(bars, slice(t - 29, t + 1)), method) for t in path.index]
    )

    omitting = np.array([by_the_book(rows(bars, np.arange(40) != t), method) for t in range(40)])
    assert pair.std_error == pytest.approx(
        np.sqrt(39 / 40 * ((omitting - omitting.mean()) ** 2).sum())
    )
    assert pair.lower < pair.correlation < pair.upper


def test_a_row_of_table_3():
    days, replications = 25, 500
    cleaned = candlesticks(pair_bars(0.8, days * replications, steps=500, seed=3))
    first, second, spread = (
        formulas.BarComponents(
            np.ones((days, replications)),
            *(
                100 * f[name].to_numpy().reshape(days, -1)
                for f in (cleaned.body, cleaned.wick, cleaned.range)
            ),
        )
        for name in ("a", "b", "a/b")
    )
    published = {
        "pearson": (0.793, 0.157),
        "brandt-diebold": (0.798, 0.029),
        "rogers-zhou": (0.782, 0.487),
        "rogers-zhou-feasible": (0.801, 0.408),
        "cubic": (0.791, 0.097),
    }
    for method, (mean, variance) in published.items():
        if method == "brandt-diebold":
            raw = formulas.brandt_diebold(first, second, spread, (1, -1), formulas.whole_total)
        else:
            raw = formulas.estimate(method, first, second, formulas.whole_total)
        estimates = raw.clip(-1, 1)
        squares = days * (estimates - estimates.mean()) ** 2
        assert estimates.mean() == pytest.approx(mean, abs=3 * stats.sem(estimates))
        assert squares.mean() == pytest.approx(variance, abs=3 * stats.sem(squares))


def test_intervals_cover():
    fits = [
        run(candlestick_correlation, pair_bars(seed=s, steps=200), "exact", level=0.8)
        for s in range(100)
    ]
    assert 0.7 <= np.mean([fit.lower < 0.5 < fit.upper for fit in fits]) <= 0.9


@given(st.floats(0.1, 10), st.floats(0.01, 1000), st.integers(0, 50))
def test_units_do_not_matter_and_inverting_a_quote_flips_the_sign(power, price, seed):
    bars = pair_bars(days=10, seed=seed)
    inverted = {"a": bars["a"], "b": price * bars["b"][:, [0, 2, 1, 3]] ** -power}
    expected = -run(candlestick_correlation, bars, "exact").correlation
    assert candlestick_correlation(inverted).correlation == pytest.approx(expected, abs=1e-9)


def test_an_asset_and_its_copy():
    bar = pair_bars()["a"]
    result = candlestick_correlation([bar, bar])
    assert (result.lower, result.correlation, result.upper) == pytest.approx((1, 1, 1))


def test_portfolio_weights_follow_the_order_of_their_key():
    a, b = pair_paths(0.5, 3000, 50, seed=1)
    bars = {"a": bars_of(a), "b": bars_of(3 * b), "mix": bars_of(0.2 * 3 * b + 0.8 * a)}
    result = candlestick_correlation(
        bars, method="brandt-diebold", portfolios={("b", "a"): "mix"}, weights=(0.2, 0.8)
    )
    assert result.assets == ("a", "b")
    assert result.correlation == pytest.approx(0.5, abs=0.04)


def test_estimates_beyond_one_are_cut_with_a_warning():
    options = {
        "assets": ["a", "b"],
        "method": "rogers-zhou",
        "volatility": {"b": 0.005, "a": 0.006},
    }
    bars = pair_bars(0.9)
    with pytest.warns(BoundaryWarning, match="cut"):
        assert candlestick_correlation(bars, **options).correlation == 1
    with pytest.warns(BoundaryWarning, match="11 rogers-zhou"):
        assert rolling_candlestick_correlation(bars, window=30, **options).correlation.eq(1).all()
    with pytest.warns(DataWarning, match="in percent"):
        candlestick_correlation(bars, **options | {"volatility": 1.0})


def test_gaps_are_dropped_for_all_or_by_pair():
    ragged = TRIO[(TRIO["ticker"] != "A3") | (TRIO.index >= 90)]
    with pytest.warns(DataWarning, match="30 of 60 dates.*A3"):
        common = candlestick_matrix(ragged)
    assert_allclose(common, candlestick_matrix(TRIO.iloc[90:]))
    by_pair = candlestick_matrix(ragged, pairwise=True)
    for a, b in combinations(by_pair.columns, 2):
        shared_rows = TRIO.iloc[90:] if b == "A3" else TRIO
        pair = candlestick_correlation(shared_rows, assets=[a, b])
        assert by_pair.loc[b, a] == pytest.approx(pair.correlation)

    path = rolling_candlestick_correlation(ragged, window=20, pairwise=True).correlation
    two = rolling_candlestick_correlation(TRIO, window=20, assets=["A1", "A2"]).correlation
    three = rolling_candlestick_correlation(TRIO, window=20).correlation
    assert_allclose(path.iloc[:20], two.iloc[:20])
    assert path.iloc[20] != pytest.approx(two.iloc[20])
    assert_allclose(path.iloc[30:], three.iloc[30:])


def test_the_rolling_path_is_the_mean_over_pairs():
    result = rolling_candlestick_correlation(TRIO, window=20)
    last, upper = TRIO.tail(60), np.triu_indices(3, 1)
    assert result.correlation.index[-1] == TRIO["date"].iloc[-1]
    for path, method in ((result.correlation, "exact"), (result.body_correlation, "pearson")):
        matrix = candlestick_matrix(last, method=method).to_numpy()
        assert path.iloc[-1] == pytest.approx(matrix[upper].mean())
    assert "A1, A2, A3" in repr(result)


def test_an_indefinite_matrix_warns():
    with pytest.warns(DataWarning, match="negative eigenvalue"):
        matrix = candlestick_matrix(simulate_bars(np.eye(20), days=5, steps=20, seed=0))
    assert np.linalg.eigvalsh(matrix)[0] < 0


def test_bars_without_wicks_give_no_estimate():
    ends = TRIO[["open", "close"]]
    bare = TRIO.assign(high=ends.max(axis=1), low=ends.min(axis=1))
    with pytest.raises(DataError, match="wicks always balance"):
        candlestick_correlation(bare, assets=["A1", "A2"])
    with pytest.raises(DataError, match="A1 with A2"):
        candlestick_matrix(bare)
    with pytest.raises(DataError, match="cannot be tested"):
        calm_periods(bare, period=30)
    late_third = (TRIO.index >= 90) & (TRIO["ticker"] == "A3")
    partly = pd.concat([TRIO[~late_third], bare[late_third]])
    with pytest.warns(DataWarning, match="11 window"):
        path = rolling_candlestick_correlation(partly, window=20).correlation
    assert path.isna().tolist() == [False] * 30 + [True] * 11


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (candlestick_correlation, {}, "needs two assets"),
        (candlestick_correlation, {"level": 95}, "between 0 and 1"),
        (candlestick_matrix, {"assets": ["A1", "B"]}, "no bars for B"),
        (candlestick_matrix, {"assets": ["A1", "A1"]}, "distinct"),
        (candlestick_matrix, {"assets": "A1"}, "two or more"),
        (candlestick_matrix, {"method": "range"}, "must be one of"),
        (candlestick_matrix, {"method": "rogers-zhou"}, "needs the option volatility"),
        (candlestick_matrix, {"method": "rogers-zhou", "volatility": {"A1": 1}}, "for each of"),
        (candlestick_matrix, {"volatility": 0.01}, "applies only"),
        (candlestick_matrix, {"weights": (1, 1)}, "applies only"),
        (candlestick_matrix, {"method": "brandt-diebold", "portfolios": {}}, "no entry"),
        (candlestick_matrix, {"method": "brandt-diebold", "portfolios": "A3"}, "must map"),
        (rolling_candlestick_correlation, {"window": 61}, "share 60 dates"),
        (rolling_candlestick_correlation, {"window": 2}, "at least 4"),
        (calm_periods, {}, "No period has 250"),
        (calm_periods, {"period": "yearly"}, "one of 'Y'"),
        (calm_periods, {"period": "2Y"}, "one of 'Y'"),
        (calm_periods, {"method": "paired", "assets": ["A1", "A2"]}, "three assets"),
    ],
)
def test_bad_options_are_named(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(TRIO, **options)


def test_assets_that_never_trade_together():
    shifted = TRIO.assign(date=TRIO["date"] + pd.to_timedelta(TRIO.index % 3, unit="h"))
    with pytest.raises(DataError, match="together on 0 date"):
        candlestick_matrix(shifted)


def test_the_paired_calm_test_is_scipys():
    result = calm_periods(TRIO, period=25, method="paired")
    second, upper = TRIO.iloc[75:150], np.triu_indices(3, 1)
    columns = [candlestick_matrix(second, method=m).to_numpy()[upper] for m in ("pearson", "exact")]
    expected = stats.ttest_rel(*columns)
    row = result.table.loc[second["date"].iloc[-1]]
    assert (row["statistic"], row["pvalue"]) == pytest.approx(tuple(expected))
    assert (len(result.table), result.dropped, result.pairs) == (2, 10, 3)


def test_calendar_periods():
    result = calm_periods(TRIO, period="M")
    assert result.table["nobs"].tolist() == [21, 21]
    assert result.dropped == 18


def test_only_the_jackknife_keeps_its_size():
    cleaned = candlesticks(simulate_bars(0.5 + 0.5 * np.eye(6), days=6000, steps=100, seed=4))
    assert 0.9 <= calm_periods(cleaned, period=50).table["calm"].mean() < 1
    assert calm_periods(cleaned, period=50, method="paired").table["calm"].mean() < 0.7


def test_a_period_with_common_jumps_is_not_calm():
    a, b = pair_paths(0.1, 1000, 100, seed=5)
    jumps = np.zeros_like(a)
    jumps[500:, -1] = np.random.default_rng(6).normal(0, 0.03, 500)
    table = calm_periods([bars_of(a + jumps), bars_of(b + jumps)], period=500).table
    assert table["calm"].tolist() == [True, False]


def test_real_bars(shared):
    bars = pd.read_csv(shared / "data" / "nine_stocks_ohlc_long_2000_2024.csv.gz")
    frames = {name: bars[bars["ticker"] == name] for name in ("CVX", "MRO", "OXY")}
    prices = (frame[["open", "high", "low", "close"]].to_numpy() for frame in frames.values())
    expected = by_the_book({i: p / p[:, :1] for i, p in enumerate(prices)}, "exact")
    assert candlestick_matrix(bars).loc["CVX", "MRO"] == pytest.approx(expected)

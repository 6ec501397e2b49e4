import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import mgarch_sim as mg
from mgarch_sim.margins import multistart
from mgarch_sim.margins.fitting import fit_panel
from mgarch_sim.margins.search import fit_columns, fit_margin
from mgarch_sim.margins.volatility.garch import GARCH
from oracles import simulate_returns

SAMPLE = 100 * mg.sample_returns().to_numpy()
SERIES = 100 * simulate_returns()["A"].to_numpy()
COMPILED = [
    mg.Margin(),
    mg.Margin(dist="t", mean="ar"),
    mg.Margin(o=0, dist="ged", mean="zero"),
    mg.Margin(vol="garch"),
    mg.Margin(vol="garch", o=1, dist="skewt"),
]


def loglikelihood(margin, returns, exogenous=None):
    return margin.log_density(margin.filter(returns, exogenous=exogenous)).sum()


def archs_fit(spec, returns, exogenous=None):
    with warnings.catch_warnings(action="ignore"):
        return spec.build(returns, exogenous).fit(disp="off", show_warning=False)


@given(
    st.sampled_from(COMPILED),
    st.sampled_from(range(10)),
    st.integers(0, 2000),
    st.integers(250, 700),
)
def test_no_real_window_is_fitted_worse_than_by_arch(spec, column, first, length):
    window = SAMPLE[first : first + length, column]
    ours, theirs = fit_margin(spec, window), archs_fit(spec, window)
    assert ours.converged
    if spec.vol == "garch" or (
        theirs.params["alpha[1]"] >= 0 and theirs.params["beta[1]"] <= 0.9999
    ):
        assert loglikelihood(ours, window) > theirs.loglikelihood - 0.5


@pytest.mark.parametrize("spec", COMPILED, ids=str)
def test_a_fit_depends_on_neither_its_neighbours_nor_its_units(spec):
    columns = [*SAMPLE[:400].T, SAMPLE[:2100, 0], SAMPLE[:2100, 1]]
    columns[3] = columns[3][np.arange(400) % 7 > 0]
    together = fit_columns(spec, columns)
    backwards = fit_columns(spec, [column / 100 for column in columns[::-1]])[::-1]
    for column, first, second in zip(columns, together, backwards, strict=True):
        assert_array_equal(first.params, second.params)
        assert_array_equal(first.params, fit_margin(spec, column).params)


@pytest.mark.parametrize(
    "spec", [mg.Margin(vol="garch", o=1, dist="t"), mg.Margin(vol="garch", p=2)], ids=str
)
def test_regressors_reach_archs_estimates(spec):
    regressors = np.random.default_rng(0).standard_normal((len(SERIES), 2))
    returns = SERIES + regressors @ [0.5, -0.2]
    returns /= returns.std()
    ours, theirs = fit_margin(spec, returns, regressors), archs_fit(spec, returns, regressors)
    assert_allclose(ours.in_return_units()[0][:3], theirs.params[:3], atol=1e-3)
    assert loglikelihood(ours, returns, regressors) > theirs.loglikelihood - 1e-3


@pytest.mark.parametrize(
    "options", [{}, {"vol": "garch"}, {"vol": "arch"}, {"vol": "constant"}], ids=str
)
@pytest.mark.parametrize(("ar", "ma"), [(0.5, 0.3), (-0.9, 0.75)])
def test_arma_coefficients_are_recovered(options, ar, ma):
    returns = signal.lfilter([1, ma], [1, -ar], SERIES - SERIES.mean())
    margin = fit_margin(mg.Margin(mean="arma", **options), returns)
    assert_allclose(margin.params[1:3], [ar, ma], atol=0.1)


def test_an_overdifferenced_series_keeps_an_invertible_moving_average():
    margin = fit_margin(mg.Margin(mean="arma", lags=0, ma=2), np.diff(SERIES, 2))
    assert np.abs(np.roots([1, *margin.params[1:3]])).max() < 1
    assert_allclose(margin.params[1:3], [-2, 1], atol=0.25)


def test_the_kernels_and_archs_recursions_lead_to_one_optimum(monkeypatch):
    spec = mg.Margin(vol="garch", o=1, dist="t", mean="ar")
    compiled = fit_margin(spec, SERIES)
    monkeypatch.setattr(GARCH, "is_compiled", False)
    plain = fit_margin(spec, SERIES)
    assert_allclose(plain.params, compiled.params, rtol=2e-3, atol=2e-4)
    assert plain.backcast == pytest.approx(compiled.backcast, 1e-12)


def test_nelder_mead_takes_over_when_bfgs_stalls(monkeypatch):
    def stall(evaluate, starts, hessians, bounds):
        return starts, evaluate(starts, np.arange(len(starts)))[0]

    expected = fit_margin(mg.Margin(), SERIES).params
    monkeypatch.setattr(multistart, "minimize_many", stall)
    assert_allclose(fit_margin(mg.Margin(), SERIES).params, expected, atol=3e-3)


def test_the_search_follows_a_narrow_ridge_to_its_end(shared):
    """An unadjusted spin-off puts a return of 27 deviations in this window."""
    prices = pd.read_csv(
        shared / "data/sp500_adjclose_ragged_2000_2024.csv.gz", usecols=["date", "DHR"], index_col=0
    )
    window = np.log(prices["DHR"]).diff().loc["2013-03-13":].to_numpy()[:1100]
    window = window / window.std()
    on_the_ridge = mg.Margin().build(window).fix([-0.1449, 0.0333, 0.0, -0.1254, 0.9999])
    ours = loglikelihood(fit_margin(mg.Margin(), window), window)
    assert ours > max(on_the_ridge.loglikelihood, -175.5 - 550 * np.log(2 * np.pi))


@pytest.mark.parametrize("spec", [mg.Margin(), mg.Margin(vol="garch", mean="zero")], ids=str)
def test_a_volatility_that_collapses_is_refused(spec):
    assert "collapses to zero" in fit_margin(spec, np.append(SERIES[:200], np.zeros(300)))


@pytest.mark.parametrize("spec", [mg.Margin(vol="garch"), mg.Margin(vol="arch")], ids=str)
def test_fits_in_threads_never_touch_the_warning_filters(spec):
    fit_margin(spec, SERIES)
    filters, before = warnings.filters, list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        fits = [pool.submit(fit_margin, spec, column) for column in SAMPLE[:500, :6].T]
        while not all(fit.done() for fit in fits):
            assert warnings.filters is filters
    assert all(fit.result().converged for fit in fits)
    assert warnings.filters == before


@pytest.mark.parametrize(
    "spec", [mg.Margin(mean="arma"), COMPILED[-1], mg.Margin(vol="arch")], ids=str
)
def test_a_fit_from_its_own_estimates_in_other_units_stays_there(spec, monkeypatch):
    returns = pd.DataFrame(SAMPLE[1000:1800, :2])
    x = pd.DataFrame({"x": SAMPLE[1000:1800, 5]})
    start = fit_panel(returns, spec, 1, x)[0]
    monkeypatch.setattr(multistart.MultiStart, "try_default_starts", None)
    again = fit_panel(1.2 * returns, mg.Margin(vol="constant"), 1, 3 * x, start=start)[0]
    assert again.specs.equals(start.specs)
    assert_allclose(again.std_resid, start.std_resid, atol=2e-3)


def test_other_returns_are_filtered_as_arch_would_at_the_same_parameters():
    first, other = (pd.DataFrame({"A": 3**j * SAMPLE[:600, j]}) for j in (0, 1))
    for spec in mg.Margin(mean="ar"), mg.Margin(vol="garch", o=1), mg.Margin(vol="arch"):
        margins = fit_panel(first, spec, 1)[0]
        theirs = spec.build(other.A).fix(margins.params.loc["A"])
        assert_allclose(margins.filter(other).volatility[:, 0], theirs.conditional_volatility, 1e-9)
        later = margins.extend(other.set_axis(other.index + 600))
        assert_allclose(margins.filter(later.panel, rows=600).volatility, later.volatility, 1e-7)

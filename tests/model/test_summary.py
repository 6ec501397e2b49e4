"""What a summary prints, read back as a user would."""

import json

import pytest
from scipy import stats

import mgarch_sim as mg
import oracles
from all_models import fitted

RETURNS = oracles.simulate_returns()


@pytest.fixture(scope="module")
def fit():
    return mg.SimilarityDECO().fit(RETURNS)


def test_p_values_are_two_sided_and_intervals_hold_95_percent():
    noise = RETURNS["A"].sample(frac=1, random_state=0).set_axis(RETURNS.index).rename("noise")
    fit = mg.SimilarityDECO(signals=["noise"]).fit(RETURNS, signals=noise)
    table = fit.summary().tables["Correlation model"]
    assert float(table.loc["delta[noise]", "P>|t|"]) > 0.01
    for name, row in table.iterrows():
        estimate, error = fit.params[name], fit.std_errors[name]
        wald = stats.chi2.sf((estimate / error) ** 2, 1)
        assert float(row["P>|t|"]) == pytest.approx(wald, abs=6e-4)
        ends = stats.norm.cdf(json.loads(row["95% conf. int."]), estimate, error)
        assert ends == pytest.approx([0.025, 0.975], abs=1e-3)


def test_the_facts_are_those_of_the_result(fit):
    facts, index = fit.summary().facts, fit.equicorrelation
    expected = {
        "Mean index": index.mean(),
        "Last index": index.iloc[-1],
        "Observations": len(RETURNS),
        "Assets": 3,
    }
    assert {name: float(facts[name]) for name in expected} == pytest.approx(expected, abs=6e-5)
    for name in ("AIC", "BIC"):
        assert float(facts[name]) == pytest.approx(getattr(fit, name.lower()), abs=6e-3)
    assert (facts["First date"], facts["Last date"]) == ("2015-01-01", "2018-06-13")


def test_latex_keeps_the_notes(fit):
    assert "Standard errors: two-step sandwich" in fit.summary().to_latex()


def test_a_moving_average_has_no_information_criteria():
    table = mg.compare(RETURNS, [mg.CCC(dist="normal"), mg.EWMA(), mg.SampleCovariance()])
    assert table[["aic", "bic"]].isna().sum(axis=1).tolist() == [0, 2, 2]
    assert table["loglikelihood"].notna().all()
    for text in (str(table), table.to_latex(), table._repr_html_()):
        assert "left blank for EWMA, SampleCovariance" in text
    summary = mg.EWMA().fit(RETURNS).summary()
    assert summary.facts["AIC"] == summary.facts["BIC"] == ""
    assert "left blank for EWMA" in str(summary)


@pytest.mark.parametrize("name", ["cascade-deco", "cascade-blocks", "sim-blocks"])
def test_an_understated_error_is_named(name):
    for table in fitted(name).summary(), mg.results_table(fitted(name)):
        assert ("half its true size" in " ".join(table.notes)) == name.startswith("cascade")

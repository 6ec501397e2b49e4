import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mgarch_sim as mg
from all_models import FITTED_ROWS, MODELS, fitted
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
NAMES = ("ccc", "dcc", "adcc", "ewma", "gjr-ar")


@pytest.fixture(scope="module")
def awkward():
    returns = simulate_returns(300).set_axis(["S&P_500 5%", "<script>", r"\input{x}"], axis=1)
    fit = mg.DCC().fit(returns)
    return mg.results_table({"=1+1": fit, "$#": mg.EWMA().fit(returns)})


def test_cells_hold_the_estimates_with_their_stars_and_errors():
    fits = [fitted(name) for name in NAMES]
    table = mg.results_table(fits)
    main, margins, *_ = table.panels.values()
    assert list(table.panels)[1].startswith("Margins of (1), (2), (3): EGARCH")
    pairs = [(main.iloc[:, 1], fits[1].params, fits[1].std_errors)]
    pairs += [
        (margins[n], fits[1].margins.params[n], fits[1].margins.std_errors[n]) for n in margins
    ]
    for cells, params, errors in pairs:
        for name, value in params.dropna().items():
            estimate, error = cells.iloc[list(cells.index).index(name) :].iloc[:2]
            pvalue = stats.chi2.sf((value / errors[name]) ** 2, 1)
            assert estimate.count("*") == np.sum(pvalue < np.array([0.1, 0.05, 0.01]))
            assert float(estimate.strip("*")) == pytest.approx(value, rel=6e-3)
            assert float(error.strip("()") or "nan") == pytest.approx(
                errors[name], rel=6e-3, nan_ok=True
            )
    assert main.loc["BIC"].tolist()[1:4] == [f"{fits[1].bic:.2f}", f"{fits[2].bic:.2f}", ""]
    pvalue = fits[0].diagnostics().loc["Correlation dynamics", "pvalue"]
    assert main.loc["Correlation dynamics (p)"].iloc[0] == f"{pvalue:.3f}"
    for note in ("(3) is DCC(asymmetric=True).", "The samples differ", "left blank for (4)"):
        assert note in " ".join(table.notes)


def test_every_model_has_a_column():
    table = mg.results_table({name: fitted(name) for name in MODELS})
    assert "nan" not in str(table).lower()
    assert max(panel.shape[1] for panel in table.panels.values()) == 6
    numbers = pd.read_csv(io.StringIO(table.to_csv()), index_col=[0, 1])
    for name in MODELS:
        assert numbers.loc[("Fit", "Log-likelihood"), name] == pytest.approx(
            fitted(name).loglikelihood
        )
        for term, value in fitted(name).params.items():
            assert numbers.loc[("Model", term), name] == pytest.approx(value)
    assert numbers.loc[("Fit", "Observations"), "dcc"] == FITTED_ROWS


def test_many_margins_print_as_quartiles(monkeypatch):
    monkeypatch.setattr("mgarch_sim.evaluation.results_table.MAX_MARGINS_LISTED", 2)
    table = mg.results_table(fitted("dcc"))
    median = list(table.panels.values())[1].loc["median", "beta[1]"]
    assert median == f"{fitted('dcc').margins.params['beta[1]'].median():.4f}"
    assert "Margin of C" in table.to_csv()


def test_names_stay_text(awkward, tmp_path):
    assert "<script>" not in awkward.to_html()
    assert awkward.to_csv(tmp_path / "table.csv").startswith("section,term,'=1+1,")
    assert (tmp_path / "table.csv").read_text() == awkward.to_csv()
    text = awkward.to_latex(caption="S&P, 5%", label="tab:one")
    for part in (r"\caption{S\&P, 5\%}", r"\label{tab:one}", r"S\&P\_500 5\%", "stars mark"):
        assert part in text
    assert r"\input" not in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_with_booktabs_alone(awkward, tmp_path):
    body = awkward.to_latex(caption="S&P, 5%") + awkward.to_latex()
    body += fitted("bekk").summary().to_latex()
    opening = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{opening}\n{body}\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert run.returncode == 0, run.stdout[-1000:]


@pytest.mark.parametrize("fits", [[], [mg.DCC()], "DCC", None])
def test_only_fits_are_taken(fits):
    with pytest.raises(TypeError, match="takes fitted models"):
        mg.results_table(fits)


@pytest.mark.parametrize(("scale", "units"), [(1, "decimal"), (100, "percent")])
def test_a_note_gives_the_units(scale, units):
    fit = mg.EWMA().fit(scale * mg.sample_returns().iloc[:500, :2])
    assert f"Returns are in {units} units." in mg.results_table(fit).notes

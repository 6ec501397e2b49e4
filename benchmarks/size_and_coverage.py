"""The size and power of the tests on a fit, and the coverage and speed of its bootstrap.

python benchmarks/size_and_coverage.py [study ...]

The studies are sizes, other_sizes, power, coverage and speed.

A test whose p-value needs a bootstrap would cost 200 fits a sample. Instead one sample in ten gets
ten draws, and every sample's statistic is compared with all those draws: the method of Giacomini,
Politis and White, "A Warp-Speed Method for Conducting Monte Carlo Experiments Involving Bootstrap
Estimators".
"""

import time

import numpy as np
import pandas as pd

import mgarch_sim as mg
from mgarch_sim.common.statistics import simulated_pvalue
from mgarch_sim.engine.noise import Noise
from mgarch_sim.evaluation.likelihood_ratio import lr_statistic
from mgarch_sim.inference import wald
from support import in_parallel, panel, print_markdown, run_studies

SAMPLES, DRAWS, BURN = 600, 10, 250
DYNAMICS = {"a": 0.05, "b": 0.92}
SIMILARITY = {"alpha": 0.025, "beta": 0.92, "kappa": 0.05}
BEKK = {"C[0,0]": 0.3, "C[1,0]": 0.1, "C[1,1]": 0.25, "a": 0.07, "b": 0.9}
DESIGNS = [(rows, dist) for rows in (250, 1000, 2500) for dist in ("normal", "t")]


def crisis(rows):
    """A dummy for the third quarter of the sample."""
    return pd.DataFrame({"crisis": 1.0 * (4 * np.arange(rows) // rows == 2)})


def simulate(model, truth, rows, count, assets=3):
    """Samples and their true index, in one batch. The margins are those fitted to a long path."""
    truth = truth | ({"nu": 6} if model.dist == "t" else {})
    path = model.simulate(5000, truth, assets=assets, seed=0).returns.reset_index(drop=True)
    has_signals = bool(getattr(model, "signals", ()))
    source = model.fix(path, truth, signals=crisis(len(path)) if has_signals else None)
    signals = np.pad(crisis(rows), [(BURN, 0), (0, 0)]) if has_signals else None
    simulator = source.engine.simulator()
    noise = [simulator.draw(np.random.default_rng([rows, n]), BURN + rows) for n in range(count)]
    paths = simulator.run(Noise(np.stack(noise, axis=1)), signals=signals)
    samples = map(pd.DataFrame, paths.returns[:, BURN:])
    return list(zip(samples, paths.equicorrelation[:, BURN:], strict=True))


def wald_outcome(fit, text, turn, chi_squared=False):
    """A statistic, and either its p-value or this sample's share of the draws. None if refused."""
    restrictions = wald.parse_restrictions(text, list(fit.params.index))
    if np.isnan(statistic := wald.wald_statistic(fit.engine, restrictions)):
        return None
    if chi_squared or not wald.needs_bootstrap(fit.engine, restrictions):
        return statistic, fit.wald_test(text, draws=0).pvalue, []
    try:
        test = None if turn % DRAWS else fit.wald_test(text, draws=DRAWS, seed=turn, n_jobs=1)
    except mg.DataError:
        return None
    return statistic, None, test.null_statistics if test else []


def lr_outcome(restricted, general, turn):
    test = (
        None if turn % DRAWS else mg.lr_test(restricted, general, draws=DRAWS, seed=turn, n_jobs=1)
    )
    return (
        lr_statistic(restricted.engine, general.engine),
        None,
        test.null_statistics if test else [],
    )


def rejections(outcomes):
    """The share of answered samples that each test rejects at 5%, and that of refusals."""
    shares = {}
    for name in outcomes[0]:
        answered = [each[name] for each in outcomes if each[name] is not None]
        null = np.concatenate([draws for *_, draws in answered])
        pvalues = [simulated_pvalue(x, null) if p is None else p for x, p, _ in answered]
        refused = 1 - len(answered) / len(outcomes)
        shares[name] = f"{100 * np.mean(np.less(pvalues, 0.05)):.1f}"
        shares[name] += f" ({refused:.0%} refused)" * (refused > 0.005)
    return shares


def asymmetry_tests(fit, turn):
    general = mg.DCC(dist=fit.model.dist, asymmetric=True)
    general = general.fit(fit.returns, margins=fit.margins, n_jobs=1)
    return {
        "Wald, g = 0": wald_outcome(general, "g = 0", turn),
        "LR, DCC against asymmetric": lr_outcome(fit, general, turn),
    }


def contagion_tests(fit, turn):
    general = mg.DCC(dist=fit.model.dist, signals=["crisis"])
    general = general.fit(fit.returns, margins=fit.margins, signals=crisis(fit.nobs), n_jobs=1)
    return {"Wald, delta[crisis] = 0": wald_outcome(general, "delta[crisis] = 0", turn)}


def persistence_tests(fit, turn):
    return {"Wald, a + b = 0.97": wald_outcome(fit, "a + b = 0.97", turn)}


def constancy_tests(fit, turn):
    constant = mg.CCC(dist=fit.model.dist).fit(fit.returns, margins=fit.margins, n_jobs=1)
    return {
        "Wald, a = 0": wald_outcome(fit, "a = 0", turn),
        "LR, CCC against DCC": lr_outcome(constant, fit, turn),
    }


def residual_tests(fit, turn):
    table = fit.diagnostics().iloc[:6].rename(index={"ARCH-LM, 0": "ARCH-LM"})
    return {name: (*row, []) for name, row in table.iterrows()}


def bekk_tests(fit, turn):
    scalar, full = (mg.BEKK(structure=s).fit(fit.returns, n_jobs=1) for s in ("scalar", "full"))
    null = "A[0,1] = B[0,1] = 0"
    return {
        f"Wald, BEKK's {null}": wald_outcome(full, null, turn),
        "The same with draws=0": wald_outcome(full, null, turn, chi_squared=True),
        "LR, scalar against diagonal BEKK": lr_outcome(scalar, fit, turn),
    }


def cascade_tests(fit, turn):
    return {
        "Wald, the cascade's leverage = 0": wald_outcome(
            fit, "leverage = 0", turn, chi_squared=True
        )
    }


def power_tests(fit, turn):
    """The data are a DCC's. Each test of residuals gets a model that leaves its subject out."""
    returns, levels = fit.returns, fit.returns + 0.1 * fit.returns.shift(fill_value=0)
    wrong = {
        "levels": mg.DCC().fix(levels, fit.params, n_jobs=1),
        "dynamics": mg.CCC().fit(returns, margins=fit.margins, n_jobs=1),
        "squares": mg.DCC(margin=mg.Margin(vol="constant")).fix(returns, fit.params, n_jobs=1),
    }
    outcomes = {"Wald, a + b = 0.97": wald_outcome(fit, "a + b = 0.9", turn)}
    for name in residual_tests(fit, turn):
        outcomes[name] = residual_tests(wrong.get(name.split()[-1], wrong["squares"]), turn)[name]
    return outcomes | constancy_tests(fit, turn)


def run_tests(model, tests, returns, turn):
    fit = model.fit(returns, n_jobs=1)
    return {name: outcome for test in tests for name, outcome in test(fit, turn).items()}


def study(source, truth, rows, model, tests, count=SAMPLES, assets=3):
    """Rejections by `tests` of `model`, fitted to samples from `source`."""
    samples = enumerate(simulate(source, truth, rows, count, assets))
    tasks = ((model, tests, returns, turn) for turn, (returns, _) in samples)
    return rejections(in_parallel(run_tests, tasks))


def sizes():
    """Rejections of true nulls, in percent."""
    columns, tests = {}, [persistence_tests, contagion_tests, residual_tests]
    for rows, dist in DESIGNS:
        model = mg.DCC(dist=dist)
        column = study(model, DYNAMICS, rows, model, tests)
        column |= study(mg.CCC(dist=dist), {}, rows, model, [constancy_tests])
        columns[f"{rows:,}, {dist}"] = column
    print_markdown(pd.DataFrame(columns))


def other_designs():
    cascade = mg.CascadeCovariance()
    typical = cascade.fit(mg.sample_returns().iloc[:, :3]).params.to_dict() | {"leverage": 0.0}
    bekk = mg.BEKK(structure="scalar"), BEKK, 1200, mg.BEKK(structure="diagonal"), [bekk_tests]
    gaussian = mg.DCC(dist="normal")
    return [
        (mg.CCC(), {}, 1000, gaussian, [constancy_tests], 300, 3),
        (mg.DCC(), DYNAMICS, 1000, gaussian, [contagion_tests], 300, 3),
        (mg.DCC(), DYNAMICS, 1000, mg.DCC(), [asymmetry_tests], 300, 3),
        (*bekk, 300, 2),
        (cascade, typical, 1400, cascade, [cascade_tests], 300, 3),
    ]


def other_sizes():
    """The same under t shocks, for Gaussian fits and for further models."""
    shares = [pd.Series(study(*design)) for design in other_designs()]
    print_markdown(pd.concat(shares).to_frame("Rejections"))


def power_designs():
    shifted = mg.DCC(signals=["crisis"]), DYNAMICS | {"delta[crisis]": 0.5}
    return [
        (mg.DCC(), DYNAMICS, 1000, mg.DCC(), [power_tests], 100, 3),
        (*shifted, 1000, mg.DCC(), [contagion_tests], 100, 3),
    ]


def power():
    """Rejections of false nulls, at 1,000 rows under t shocks."""
    shares = [pd.Series(study(*design)) for design in power_designs()]
    print_markdown(pd.concat(shares).to_frame("Power"))


def band_hits(model, returns, index, turn, horizon=10):
    fit = model.fit(returns[:-horizon], n_jobs=1)
    bootstrap, truth = fit.bootstrap(25, seed=turn, n_jobs=1), index[:-horizon]
    band = bootstrap.equicorrelation()
    hits = {"Fitted index": ((band.lower <= truth) & (truth <= band.upper)).mean()}
    band = bootstrap.forecast(horizon).equicorrelation
    for step in (1, horizon):
        hits[f"Step {step}"] = band.lower[step] <= index[step - 1 - horizon] <= band.upper[step]
    return hits | {"Failed draws": bootstrap.failed / 25}


def coverage():
    """How often 90% bands hold the true index: 100 samples of three assets, with 25 draws each."""
    table = {}
    for model, truth in ((mg.SimilarityDECO(), SIMILARITY), (mg.DCC(), DYNAMICS)):
        for rows in (500, 2000):
            samples = enumerate(simulate(model, truth, rows + 10, 100))
            hits = in_parallel(band_hits, ((model, *sample, turn) for turn, sample in samples))
            table[f"{model.name}, {rows:,} rows"] = pd.DataFrame(hits).astype(float).mean()
    print_markdown(pd.DataFrame(table).T.map("{:.1%}".format))


def speed():
    """200 draws on the nine stocks, against one fit, on all cores."""
    table, returns = {}, panel("nine")
    for model in (mg.SimilarityDECO(), mg.DCC()):
        (fit := model.fit(returns)).bootstrap(2)
        seconds = []
        for task in [lambda m=model: m.fit(returns)] * 5 + [fit.bootstrap]:
            start = time.perf_counter()
            task()
            seconds.append(time.perf_counter() - start)
        one, draws = np.median(seconds[:-1]), seconds[-1]
        table[model.name] = {"Fit, s": one, "200 draws, s": draws, "Ratio": draws / one}
    print_markdown(pd.DataFrame(table).T.map("{:.3g}".format))


if __name__ == "__main__":
    run_studies(sizes, other_sizes, power, coverage, speed)

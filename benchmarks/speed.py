"""Our fits beside the peers', on the same data in one run: warm, alternating, best of several.

python benchmarks/speed.py [peers] [composite] [daily] [scaling] [compilation]

Run it on an idle machine. The peers come from the `bench` extra.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import mgarch_sim as mg
from support import complete_since, panel, print_markdown, run_studies

REPEATS = 5


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def ours(model, returns, errors=False):
    """A fit, with the likelihood and the index computed unless it is composite, as for the peer."""
    fit = model.fit(returns)
    if errors:
        fit.std_errors  # noqa: B018
    if getattr(model, "method", None) != "composite":
        fit.loglikelihood, fit.equicorrelation  # noqa: B018
    return fit


def races():
    """(work, our side, our log-likelihood, peer, its side, its log-likelihood, its repeats)."""
    import multiarch
    import multigarch
    import pymgarch

    nine, dow, wide = panel("nine"), panel("dow"), complete_since(2014)
    dcc, egarch = mg.DCC(dist="normal"), pymgarch.UnivariateSpec(vol="EGARCH", o=1)

    def joint(fit):
        return fit.loglikelihood

    for name, data, repeats in (("nine stocks", nine, REPEATS), ("Dow 30", dow, 2)):
        yield (
            f"DCC with standard errors, {name}",
            lambda data=data: ours(dcc, data, errors=True),
            joint,
            "pymgarch",
            lambda data=data: pymgarch.DCC().fit(data, marginals=egarch),
            joint,
            repeats,
        )
    yield (
        "DCC without errors, Dow 30",
        lambda: ours(dcc, dow),
        joint,
        "multiarch (GJR)",
        lambda: multiarch.DCC(dow, vol="gjr").fit(se=None),
        lambda fit: fit.loglik,
        REPEATS,
    )
    yield (
        f"SimilarityDECO, {wide.shape[1]} stocks",
        lambda: ours(mg.SimilarityDECO(dist="normal"), wide),
        lambda fit: sum(margin.loglikelihood for margin in fit.margins.values()),
        "a loop over arch (margins only)",
        lambda: [mg.Margin().build(wide[asset]).fit(disp="off") for asset in wide],
        lambda fits: sum(fit.loglikelihood for fit in fits),
        3,
    )
    options = {"method": "cl", "mean": "constant", "o": 1, "low_memory": True}
    yield (
        f"Composite DCC, {wide.shape[1]} stocks",
        lambda: ours(mg.DCC(dist="normal", method="composite"), wide),
        joint,
        "multigarch (GJR)",
        lambda: multigarch.DCC(**options).fit(wide.to_numpy()),
        lambda fit: fit.loglik_,
        REPEATS,
    )


def peers():
    rows = {}
    warnings.simplefilter("ignore")
    for work, our_side, our_value, peer, their_side, their_value, repeats in races():
        our_times, their_times = [timed(our_side)[0]], []
        for repeat in range(REPEATS):
            seconds, our_fit = timed(our_side)
            our_times.append(seconds)
            if repeat < repeats:
                seconds, their_fit = timed(their_side)
                their_times.append(seconds)
        rows[work] = {
            "Ours, s": f"{min(our_times):.3f}",
            "Peer": peer,
            "Peer's, s": f"{min(their_times):.2f}",
            "Ratio": f"{min(their_times) / min(our_times):.1f}",
            "Our log-likelihood": f"{our_value(our_fit):,.1f}",
            "Peer's": f"{their_value(their_fit):,.1f}",
        }
    print_markdown(pd.DataFrame(rows).T.rename_axis("Work"))


def composite():
    """The two composite fits differ in their margins. On the same residuals, do they agree?"""
    import multigarch

    theirs = multigarch.DCC(method="cl", mean="constant", o=1, low_memory=True)
    theirs.fit(complete_since(2014).to_numpy())
    z = np.column_stack([margin.resid / np.sqrt(margin.sigma2) for margin in theirs.garch_models])
    flat = mg.Margin(mean="zero", vol="constant")
    fit = mg.DCC(dist="normal", method="composite", margin=flat).fit(z)
    table = pd.DataFrame([fit.params.to_numpy(), [theirs.a, theirs.b]], ["ours", "multigarch"])
    print_markdown(table.set_axis(["a", "b"], axis=1).round(4).rename_axis("On its residuals"))


def daily():
    stocks = panel("sp500")
    stocks = stocks.loc[:, stocks.count() >= 100]
    rows = {}
    for name, returns in (("ragged", stocks), ("full", complete_since(2014))):
        fits = [timed(lambda r=returns: ours(mg.SimilarityDECO(), r[:-1])) for _ in range(3)]
        fit, today = fits[0][1], returns[-1:]
        update = min(timed(lambda f=fit, t=today: f.update(t).equicorrelation)[0] for _ in range(5))
        shape = "{1} assets, {0:,} days".format(*returns.shape)
        rows[f"SimilarityDECO fit, {name}: {shape}"] = min(seconds for seconds, _ in fits)
        rows[f"Its one-day update ({name})"] = update
    models = [mg.SimilarityDECO(), mg.DECO(), mg.DCC(), mg.CCC()]
    rows["Backtest of four models, nine stocks, 1,500 days, refitted every 20"] = timed(
        lambda: mg.backtest(panel("nine"), models, start=-1500, refit_every=20).summary()
    )[0]
    print_markdown(pd.Series(rows).map("{:.3f}".format).to_frame("Seconds"))


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def fit_alone(path):
    """In a fresh process: the time of a fit, and the memory before it and at its peak."""
    warnings.simplefilter("ignore", mg.MgarchWarning)
    ours(mg.SimilarityDECO(), mg.sample_returns(), errors=True)
    before, returns = peak_megabytes(), np.load(path)
    seconds, fit = timed(lambda: ours(mg.SimilarityDECO(), returns))
    fit.summary(), fit.forecast(20).equicorrelation
    return seconds, before, peak_megabytes()


def save_panel(path, days, assets):
    truth = {"alpha": 0.3 / assets, "beta": 0.94, "kappa": 0.04, "nu": 8}
    np.save(path, mg.SimilarityDECO().simulate(days, truth, assets=assets, seed=0).returns)


def scaling():
    rows = {}
    for days, assets in ((5000, 500), (500, 5000), (5000, 5000), (50_000, 500)):
        options = {"mp_context": get_context("spawn"), "max_tasks_per_child": 1}
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, **options) as pool:
            path = os.path.join(folder, "returns.npy")
            pool.submit(save_panel, path, days, assets).result()
            seconds, before, peak = pool.submit(fit_alone, path).result()
        rows[f"{days:,} x {assets:,}"] = {
            "Fit, s": f"{seconds:.2f}",
            "Peak memory, MB": f"{peak:,.0f}",
            "Above the imports, MB": f"{peak - before:,.0f}",
        }
    print_markdown(pd.DataFrame(rows).T.rename_axis("Days x assets"))


def compilation():
    """A whole process, imports included, with an empty cache and then a full one."""
    rows = {}
    for model in ("SimilarityDECO", "DCC"):
        code = f"import mgarch_sim as mg; mg.{model}().fit(mg.sample_returns()).summary()"
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            run = partial(subprocess.run, [sys.executable, "-c", code], env=environment, check=True)
            rows[model] = {
                f"{which} run, s": f"{timed(run)[0]:.1f}" for which in ("First", "Second")
            }
    print_markdown(pd.DataFrame(rows).T)


if __name__ == "__main__":
    run_studies(peers, composite, daily, scaling, compilation)

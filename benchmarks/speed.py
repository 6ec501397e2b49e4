"""Our fits beside the peers', on the same data in one run.

python benchmarks/speed.py [table or row ...]

With no names it prints every table, in about twelve minutes, but for the row `cascade_wide`.
An unknown name lists them all. Run it on an idle machine. The peers come from the `bench` extra.
"""

import sys
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import mgarch_sim as mg
from support import complete_since, panel, print_markdown
from timing import (
    UnavailableError,
    best_of_both,
    first_and_second_run,
    peak_megabytes,
    run_python,
    scratch,
    sp500_command,
    timed,
)

TABLES = defaultdict(list)
ON_REQUEST = {"cascade_wide"}
GJR = mg.Margin(vol="garch", o=1)


def row(table):
    """Register a function that yields pairs of a label and its cells."""

    def register(function):
        TABLES[table].append(function)
        return function

    return register


def ours(model, returns, errors=False):
    """A fit, with the likelihood and the index computed unless it is composite, as for the peer."""
    fit = model.fit(returns)
    if errors:
        fit.std_errors  # noqa: B018
    if getattr(model, "method", None) != "composite":
        fit.loglikelihood, fit.equicorrelation  # noqa: B018
    return fit


def against(peer, our_side, their_side, their_value, our_value=None, their_repeats=None):
    (our_time, our_fit), (their_time, their_fit) = best_of_both(
        our_side, their_side, 5, their_repeats
    )
    return {
        "Ours, s": f"{our_time:.3f}",
        "Peer": peer,
        "Peer's, s": f"{their_time:.3f}",
        "Ratio": f"{their_time / our_time:.1f}",
        "Our log-likelihood": f"{our_value(our_fit) if our_value else our_fit.loglikelihood:,.1f}",
        "Peer's": f"{their_value(their_fit):,.1f}",
    }


def against_pymgarch(returns, repeats):
    import pymgarch

    egarch = pymgarch.UnivariateSpec(vol="EGARCH", o=1)
    return against(
        "pymgarch",
        partial(ours, mg.DCC(dist="normal"), returns, errors=True),
        lambda: pymgarch.DCC().fit(returns, marginals=egarch),
        lambda fit: fit.loglikelihood,
        their_repeats=repeats,
    )


def against_multiarch(margin):
    import multiarch

    return against(
        "multiarch",
        partial(ours, mg.DCC(dist="normal", margin=margin), panel("dow")),
        lambda: multiarch.DCC(panel("dow"), vol="gjr").fit(se=None),
        lambda fit: fit.loglik,
    )


def fit_multigarch(returns):
    import multigarch

    return multigarch.DCC(method="cl", mean="constant", o=1, low_memory=True).fit(returns)


def against_multigarch(margin):
    wide = complete_since(2014)
    return against(
        "multigarch",
        partial(ours, mg.DCC(dist="normal", method="composite", margin=margin), wide),
        partial(fit_multigarch, wide.to_numpy()),
        lambda fit: fit.loglik_,
        their_repeats=3,
    )


@row("peers")
def dcc_nine():
    yield "DCC with standard errors, EGARCH, nine stocks", against_pymgarch(panel("nine"), 3)


@row("peers")
def dcc_dow():
    yield "DCC with standard errors, EGARCH, Dow 30", against_pymgarch(panel("dow"), 1)


@row("peers")
def dcc_gjr():
    yield "DCC without errors, GJR, Dow 30", against_multiarch(GJR)


@row("peers")
def composite_gjr():
    yield "Composite DCC, GJR, 463 stocks", against_multigarch(GJR)


@row("peers")
def arch_loop():
    wide = complete_since(2014)
    cells = against(
        "a loop over arch (margins only)",
        partial(ours, mg.SimilarityDECO(dist="normal"), wide),
        lambda: [mg.Margin().build(wide[asset]).fit(disp="off") for asset in wide],
        lambda fits: sum(fit.loglikelihood for fit in fits),
        lambda fit: sum(margin.loglikelihood for margin in fit.margins.values()),
        their_repeats=2,
    )
    yield "SimilarityDECO, EGARCH, 463 stocks", cells


@row("peers")
def copula():
    import multiarch

    five = panel("dow").iloc[:, :5]
    model = mg.CopulaDCC(dist="t", margin=mg.Margin(vol="garch", o=1, dist="t"))
    cells = against(
        "multiarch",
        partial(ours, model, five),
        lambda: multiarch.DCC(five, vol="gjr", dist="t", copula="t").fit(se=None),
        lambda fit: fit.loglik,
        their_repeats=3,
    )
    yield "t copula without errors, GJR with t, five Dow stocks", cells


@row("peers")
def gogarch():
    import multiarch

    model, nine = mg.GOGARCH(), panel("nine")
    cells = against(
        "multiarch",
        partial(ours, model, nine),
        lambda: multiarch.GOGARCH(nine).fit(compute_cov=False),
        lambda fit: fit.loglik,
    )
    yield "GO-GARCH without errors, nine stocks", cells


@row("unlike")
def default_margins():
    yield "DCC without errors, our EGARCH to its GJR, Dow 30", against_multiarch(mg.Margin())
    yield "Composite DCC, our EGARCH to its GJR, 463 stocks", against_multigarch(mg.Margin())


@row("composite")
def same_residuals():
    """On multigarch's own residuals, do the two composite searches agree?"""
    theirs = fit_multigarch(complete_since(2014).to_numpy())
    z = np.column_stack([margin.resid / np.sqrt(margin.sigma2) for margin in theirs.garch_models])
    flat = mg.Margin(mean="zero", vol="constant")
    fit = mg.DCC(dist="normal", method="composite", margin=flat).fit(z)
    for name, (a, b) in (("Ours", fit.params), ("multigarch", (theirs.a, theirs.b))):
        yield f"{name}, on multigarch's residuals", {"a": f"{a:.4f}", "b": f"{b:.4f}"}


def relative(first, yardstick, second):
    (own, _), (other, _) = best_of_both(first, second)
    return {
        "Seconds": f"{own:.3f}",
        "Beside": yardstick,
        "Its seconds": f"{other:.3f}",
        "Times as long": f"{own / other:.2f}",
    }


@row("relative")
def t_margins():
    student = partial(ours, mg.SimilarityDECO(margin=mg.Margin(dist="t")), panel("dow"))
    default = partial(ours, mg.SimilarityDECO(), panel("dow"))
    yield "SimilarityDECO with t margins, Dow 30", relative(student, "the default margin", default)


@row("relative")
def cascade():
    fit = partial(ours, mg.CascadeCovariance(), panel("dow"))
    dcc = partial(ours, mg.DCC(), panel("dow"), errors=True)
    yield "CascadeCovariance, Dow 30", relative(fit, "DCC with standard errors", dcc)


@row("relative")
def help_page():
    ours = partial(run_python, "-m", "mgarch_sim", "--help")
    pandas = partial(run_python, "-c", "import pandas")
    yield "mgarch-sim --help", relative(ours, "importing pandas", pandas)


@row("first_run")
def compilation():
    for model in ("sim-deco", "dcc"):
        first, second = first_and_second_run(model)
        yield model, {"First run, s": f"{first:.1f}", "Second run, s": f"{second:.1f}"}


def best_of(repeats, work):
    return {"Seconds": f"{min(timed(work)[0] for _ in range(repeats)):.3f}"}


@row("daily")
def fit_and_update():
    stocks = panel("sp500")
    stocks = stocks.loc[:, stocks.count() >= 100]
    for name, returns in (("ragged", stocks), ("full", complete_since(2014))):
        refit = partial(ours, mg.SimilarityDECO(), returns[:-1])
        fit, today = refit(), returns[-1:]
        shape = "{1} assets, {0:,} days".format(*returns.shape)
        yield f"SimilarityDECO fit, {name}: {shape}", best_of(3, refit)
        update = best_of(5, lambda fit=fit, today=today: fit.update(today).equicorrelation)
        yield f"Its one-day update ({name})", update


@row("daily")
def whole_command():
    seconds = min(sp500_command() for _ in range(3))
    yield "mgarch-sim fit with its report, the ragged S&P 500 file", {"Seconds": f"{seconds:.3f}"}


@row("daily")
def backtest():
    models = [mg.SimilarityDECO(), mg.DECO(), mg.DCC(), mg.CCC()]
    run = partial(mg.backtest, panel("nine"), models, start=-1500, refit_every=20)
    label = "Backtest of four models, nine stocks, 1,500 days, refitted every 20"
    yield label, best_of(1, lambda: run().summary())


@row("daily")
def scenarios():
    for model in (mg.SimilarityDECO(), mg.DCC()):
        draw = partial(model.fit(panel("nine")).scenarios, 10, 10_000, seed=0)
        yield f"10,000 scenarios of 10 days, {type(model).__name__}, nine stocks", best_of(4, draw)


@row("daily")
def bekk():
    model = mg.BEKK(structure="full", dist="normal")
    fit = partial(ours, model, panel("dow").iloc[:, :5], errors=True)
    yield "Full Gaussian BEKK with standard errors, five Dow stocks", best_of(2, fit)


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def fit_alone(path):
    """The time of a fit, and the memory before it and at its peak."""
    warnings.simplefilter("ignore", mg.MgarchWarning)
    ours(mg.SimilarityDECO(), mg.sample_returns(), errors=True)
    before, returns = peak_megabytes(), np.load(path)
    seconds, fit = timed(lambda: ours(mg.SimilarityDECO(), returns))
    fit.summary(), fit.forecast(20).equicorrelation
    return seconds, before, peak_megabytes()


@row("large")
def scaling():
    for days, assets in ((5000, 500), (500, 5000), (5000, 5000), (50_000, 500)):
        truth = {"alpha": 0.3 / assets, "beta": 0.94, "kappa": 0.04, "nu": 8}
        path = scratch() / "returns.npy"
        np.save(path, mg.SimilarityDECO().simulate(days, truth, assets=assets, seed=0).returns)
        seconds, before, peak = in_fresh_process(fit_alone, path)
        cells = {
            "Fit, s": f"{seconds:.2f}",
            "Peak memory, MB": f"{peak:,.0f}",
            "Above the imports, MB": f"{peak - before:,.0f}",
        }
        yield f"{days:,} days of {assets:,} assets", cells


def fit_cascade(returns, path):
    warnings.simplefilter("ignore", mg.MgarchWarning)
    ours(mg.CascadeCovariance(), returns.iloc[:300, :40])
    seconds, fit = timed(partial(ours, mg.CascadeCovariance(), returns))
    fit.save(path)
    return seconds, peak_megabytes()


@row("cascade_on_463")
def cascade_wide():
    wide, path = complete_since(2014), scratch() / "cascade.mgarch"
    seconds, peak = in_fresh_process(fit_cascade, wide[:-1], path)
    update = best_of(2, lambda: mg.load(path).update(wide[-1:]).forecast(1).covariance_matrix(1))
    cells = {
        "Fit, s": f"{seconds:.0f}",
        "Peak memory, MB": f"{peak:,.0f}",
        "Load, add a day and forecast, s": update["Seconds"],
    }
    yield "CascadeCovariance, 463 stocks", cells


def main(names):
    known = {table: [function.__name__ for function in rows] for table, rows in TABLES.items()}
    if unknown := set(names).difference(known, *known.values()):
        listing = "".join(f"\n  {table}: {', '.join(rows)}" for table, rows in known.items())
        sys.exit(f"Unknown name {min(unknown)}. The tables and their rows are:{listing}")
    warnings.simplefilter("ignore")
    for table, functions in TABLES.items():
        rows = {}
        for function in functions:
            name = function.__name__
            if {table, name}.intersection(names) if names else name not in ON_REQUEST:
                try:
                    rows.update(function())
                except UnavailableError as reason:
                    print(f"Skipped {name}: {reason}.\n")
        if rows:
            print_markdown(pd.DataFrame(rows).T.rename_axis("Work"))


if __name__ == "__main__":
    main(sys.argv[1:])

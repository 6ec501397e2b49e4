"""Block equicorrelation and signals: forecasts by sector, speed, and recovery of parameters."""

import resource
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import mgarch_sim as mg
from mgarch_sim.distributions.multivariate import draw_noise, log_density
from mgarch_sim.dynamics.blocks.correlations import BlockCorrelations
from mgarch_sim.dynamics.blocks.groups import GroupMapping
from mgarch_sim.dynamics.correlations import RepeatedCorrelation
from mgarch_sim.dynamics.sample import Sample
from support import FOLDER, complete_since, panel, print_markdown, run_studies

MODELS = (mg.SimilarityDECO, mg.CascadeDECO, mg.DECO)
# Sectors, and stocks from each.
SHAPES = ((3, 3), (5, 4), (11, 3), (6, 10), (11, 10))
UNIT_MARGIN = mg.Margin(mean="zero", vol="constant")


def sectors(returns):
    if FOLDER:
        return pd.read_csv(Path(FOLDER, "data/sp500_sectors.csv"), index_col=0)["sector"]
    return pd.Series(np.arange(returns.shape[1]) % 11, returns.columns)


def sector_panels():
    """Random stocks of random sectors, then all with a full history, then those with gaps too."""
    complete, rng = complete_since(2000), np.random.default_rng(0)
    labels = sectors(complete)[complete.columns]
    for count, size in SHAPES:
        chosen = rng.choice(labels.unique(), count, replace=False)
        yield complete[
            [s for k in chosen for s in rng.permutation(labels.index[labels == k])[:size]]
        ]
    yield complete
    ragged = panel("sp500")
    yield ragged.loc[:, ragged.iloc[: int(0.6 * len(ragged))].count() >= 250]


def constant_blocks(z, split, groups):
    """The log score of the later residuals, under the earlier ones' mean correlations and nu."""
    partition, assets = GroupMapping(groups).partition(z.columns), z.shape[1]
    members = np.eye(len(partition.labels))[partition.codes]
    table = members.T @ (z[:split].corr().to_numpy() - np.eye(assets)) @ members / partition.pairs
    blocks = BlockCorrelations(np.tile(table, (len(z), 1, 1)), partition, assets)
    distance, counts = blocks.distance(Sample(z.to_numpy())), z.count(axis=1).to_numpy()
    nu = optimize.minimize_scalar(
        lambda nu: -log_density(distance, counts, nu)[:split].sum(), bounds=(2.1, 100)
    ).x
    return log_density(distance, counts, nu)[split:].mean()


def blocks():
    """Student-t log score a day over constant blocks, on the last 40% of the rows."""
    columns = {}
    for returns in sector_panels():
        split, groups = int(0.6 * len(returns)), sectors(returns)
        training, later = returns.iloc[:split], returns.iloc[split:]
        first = mg.SimilarityDECO().fit(training, n_jobs=1)
        whole, has_gaps = first.update(later), returns.isna().any(axis=None)
        baseline = constant_blocks(whole.std_resid, split, groups)
        baseline -= np.log(whole.conditional_volatility[split:]).sum(axis=1).mean()
        scores = {}
        for kind in MODELS[:2] if has_gaps else MODELS:
            for name, model in (("plain", kind()), ("by sector", kind(groups=groups))):
                fit = model.fit(training, margins=first.margins, n_jobs=1)
                score = (fit.update(later).loglikelihood - fit.loglikelihood) / len(later)
                scores[f"`{kind.__name__}`, {name}"] = f"{score - baseline:+.2f}"
        shape = f"{returns.shape[1]} in {groups[returns.columns].nunique()}"
        columns[shape + ", with gaps" * int(has_gaps)] = scores
    print_markdown(pd.DataFrame(columns).fillna("").rename_axis("Stocks in sectors"))


def speed():
    """Whole fits to all stocks from 2000, the best of three, after compiling."""
    returns, rows = panel("sp500"), {}
    for kind in MODELS[:2]:
        seconds = []
        for model in (kind(), kind(groups=sectors(returns))):
            times = []
            for _ in range(3):
                start = time.perf_counter()
                model.fit(returns, drop_unusable=True)
                times.append(time.perf_counter() - start)
            seconds.append(min(times))
        rows[kind.__name__] = [f"{value:.2f}" for value in (*seconds, seconds[1] / seconds[0])]
    print_markdown(pd.DataFrame(rows, ["Plain, s", "By sector, s", "Ratio"]).T)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10:.0f} MB")


def simulate_residuals(model, truth, assets, signal, samples):
    """Samples by days by assets. The target has 0.5 within groups and 0.3 between them."""
    rng, codes = np.random.default_rng(0), np.arange(assets) % 3
    target = np.where(codes[:, None] == codes, 0.5, 0.3) + 0.5 * np.eye(assets)

    def draws(correlation, exact=False):
        return Sample(
            correlation.correlate(draw_noise(rng, 100_000, correlation.assets, truth["nu"]))
        )

    recursion = model.estimator.recursion_for(pd.RangeIndex(assets))
    targets = recursion.simulation_targets(truth, RepeatedCorrelation(target, 1, assets), draws)
    targets["signal_means"] = signal.mean().to_numpy()
    process = recursion.process(truth[list(recursion.names)].to_numpy(), targets, assets)
    states, days = np.tile(process.start, (samples, 1)), []
    for value in signal.to_numpy():
        noise = draw_noise(rng, samples, assets, truth["nu"])
        days.append(process.correlations(states).correlate(noise))
        states = process.step(states, days[-1], value if model.signals else None)
    return np.stack(days, axis=1)


def recovery(samples=50, days=2000, assets=9):
    """Estimates on simulated samples, and how often their 90% intervals hold the truth."""
    groups = {asset: "xyz"[asset % 3] for asset in range(assets)}
    crisis = pd.DataFrame({"crisis": 1.0 * (np.arange(days) // 250 % 4 == 2)})
    ab, signal = {"a": 0.03, "b": 0.94}, {"delta[crisis]": 0.5}
    speeds = {"fast": 0.2, "medium": 0.25, "slow": 0.2}
    cascade = speeds | {"leverage": 0.4}
    cases = [
        (
            mg.SimilarityDECO(groups=groups),
            {"alpha[x]": 0.02, "alpha[y]": 0.025, "alpha[z]": 0.03, "beta": 0.94, "kappa": 0.025}
            | {f"{name}[between]": value for name, value in ab.items()},
        ),
        (
            mg.CascadeDECO(groups=groups),
            {"level[x]": 1.0, "level[y]": 1.3, "level[z]": 1.6}
            | cascade
            | {f"{name}[between]": value for name, value in speeds.items()},
        ),
        (mg.DECO(groups=groups), ab),
        (mg.DCC(signals=["crisis"]), ab | signal),
        (mg.DECO(signals=["crisis"]), ab | signal),
        (mg.RobustDCC(signals=["crisis"]), ab | signal),
        (mg.CascadeDECO(signals=["crisis"]), {"level": 1.6} | cascade | signal),
    ]
    for plain, params in cases:
        model, truth = replace(plain, margin=UNIT_MARGIN), pd.Series(params | {"nu": 8.0})
        signals = crisis if model.signals else None
        draws = simulate_residuals(model, truth, assets, crisis, samples)
        fits = [model.fit(z, signals=signals, n_jobs=1) for z in draws]
        estimates = pd.DataFrame([fit.params for fit in fits], range(samples))
        errors = pd.DataFrame([fit.std_errors for fit in fits], range(samples))
        table = {
            "Truth": truth,
            "Median estimate": estimates.median(),
            "Deviation": estimates.std(),
            "Median error": errors.median(),
            "Coverage": ((estimates - truth).abs() / errors < 1.645).sum() / errors.count(),
        }
        print_markdown(pd.DataFrame(table, truth.index).round(3).rename_axis(plain.name))


if __name__ == "__main__":
    run_studies(blocks, recovery, speed)

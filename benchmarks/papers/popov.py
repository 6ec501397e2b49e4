"""Reproduce Popov's tables, and measure the coverage and size of what is built on them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from mgarch_sim.measures.candlestick import formulas
from mgarch_sim.measures.candlestick.bars import candlesticks
from mgarch_sim.measures.candlestick.calm import calm_periods
from mgarch_sim.measures.candlestick.estimates import (
    candlestick_correlation,
    rolling_candlestick_correlation,
)
from mgarch_sim.measures.candlestick.simulation import simulate_bars
from mgarch_sim.measures.candlestick.wick_theory import maxima_product_mean

RHOS = np.arange(9, -1, -1) / 10
STEPS = 500
PAPER_REPLICATIONS = 10_000
METHODS = ["pearson", "brandt-diebold", "rogers-zhou", "rogers-zhou-feasible", "cubic"]

# By number of days: a row per value of RHOS, with the means and then N x variance of METHODS.
PUBLISHED = {
    25: """
        .897 .899 .869 .880 .895   .046 .008 .362 .302 .029
        .793 .798 .782 .801 .791   .157 .029 .487 .408 .097
        .693 .699 .694 .716 .691   .304 .056 .553 .490 .182
        .591 .598 .594 .613 .588   .461 .089 .585 .532 .280
        .492 .499 .494 .508 .488   .617 .121 .589 .536 .374
        .395 .399 .399 .410 .392   .750 .155 .597 .581 .452
        .292 .298 .297 .305 .291   .905 .186 .585 .600 .519
        .195 .199 .199 .205 .195   .971 .206 .586 .627 .562
        .095 .099 .098 .100 .096  1.035 .224 .608 .669 .609
       -.003 .000 .000 .000 -.001 1.020 .227 .583 .641 .597""",
    250: """
        .899 .900 .897 .901 .900   .038 .008 .558 .616 .023
        .799 .800 .798 .801 .800   .134 .028 .594 .573 .080
        .699 .700 .699 .700 .699   .264 .058 .612 .517 .164
        .599 .600 .598 .600 .598   .413 .090 .613 .479 .255
        .499 .500 .499 .501 .499   .554 .122 .598 .495 .347
        .399 .400 .398 .399 .398   .720 .156 .601 .496 .429
        .301 .300 .300 .301 .300   .815 .180 .601 .538 .506
        .200 .200 .200 .200 .199   .945 .214 .596 .572 .560
        .100 .100 .100 .100 .099   .996 .227 .605 .601 .607
        .000 .000 .000 .000 .000  1.015 .237 .610 .617 .625""",
}


def parts_of(paths):
    """The bars of paths that start from zero, with time along the last axis."""
    high, low, close = paths.max(axis=-1, initial=0), paths.min(axis=-1, initial=0), paths[..., -1]
    return np.array([close, high + low - close, high - low], dtype=float)


def simulate_estimates(days, replications, rng):
    """Estimates by rho, replication and method. The same draws serve every rho."""
    estimates = np.empty((len(RHOS), replications, len(METHODS)))
    total = formulas.whole_total
    for replication in range(replications):
        moves = rng.standard_normal((2, days, STEPS), dtype=np.float32) / np.float32(STEPS**0.5)
        lead, other = moves.cumsum(axis=-1)
        bars = np.empty((3, 3, days, len(RHOS)))
        bars[0] = parts_of(lead)[..., None]
        for column, rho in enumerate(RHOS.tolist()):
            follower = rho * lead + (1 - rho**2) ** 0.5 * other
            bars[1:, ..., column] = parts_of(follower), parts_of(lead - follower)
        first, second, spread = (formulas.BarComponents(np.ones_like(bar[0]), *bar) for bar in bars)
        for column, method in enumerate(METHODS):
            estimates[:, replication, column] = (
                formulas.brandt_diebold(first, second, spread, (1, -1), total)
                if method == "brandt-diebold"
                else formulas.estimate(method, first, second, total)
            )
    return estimates.clip(-1, 1)


def table_2():
    exact = [2 * np.log(2) - 1, 0.5, 2 / np.pi, 0.75 * np.sqrt(3) - 0.5, 1]
    error = np.abs(maxima_product_mean([-1, -0.5, 0, 0.5, 1]) - exact).max()
    print(f"Table 2: largest error {error:.1e}")


def simulation_table(number, days, replications):
    estimates = simulate_estimates(days, replications, np.random.default_rng(days))
    means = estimates.mean(axis=1)
    squares = days * (estimates - means[:, None]) ** 2
    ours = np.hstack([means, squares.mean(axis=1)])
    deviations = np.hstack([estimates.std(axis=1), squares.std(axis=1)])
    # The error of both simulations, and of the paper's rounding to three places.
    errors = np.sqrt(deviations**2 * (1 / replications + 1 / PAPER_REPLICATIONS) + 1e-6 / 12)
    gaps = (ours - np.array(PUBLISHED[days].split(), dtype=float).reshape(ours.shape)) / errors
    columns = pd.MultiIndex.from_product([["mean", "N x variance"], METHODS])
    print(f"\nTable {number}: {days} days, {replications} replications")
    print(pd.DataFrame(ours, index=RHOS, columns=columns).round(3).to_string())
    print(
        f"Gaps from the paper in standard errors: largest {np.abs(gaps).max():.1f}; "
        f"{(np.abs(gaps) > 2).sum()} of {gaps.size} above 2, {(np.abs(gaps) > 3).sum()} above 3"
    )


def coverage(replications):
    print(f"\nCoverage of 95% intervals at rho = 0.6, {replications} replications")
    for days in (25, 250):
        rng = np.random.default_rng(days + 1)
        samples = (simulate_bars(0.6, days=days, seed=rng) for _ in range(replications))
        hits = [fit.lower < 0.6 < fit.upper for fit in map(candlestick_correlation, samples)]
        print(f"  {days} days: {np.mean(hits):.3f}")


def add_common_jumps(bars, rng):
    """On one day in ten, every close jumps by the same amount, with a deviation of 2%."""
    day, dates = pd.factorize(bars["date"])
    jumps = 0.02 * rng.standard_normal(len(dates)) * (rng.random(len(dates)) < 0.1)
    close = bars["close"] * np.exp(jumps[day])
    return bars.assign(
        close=close, high=np.maximum(bars["high"], close), low=np.minimum(bars["low"], close)
    )


def calm_test(periods):
    print(f"\nCalm-period test at 5%: ten assets, rho = 0.4, {periods} periods of 250 days")
    rng, batch, rejected = np.random.default_rng(3), 20, []
    for _ in range(periods // batch):
        bars = simulate_bars(0.4 + 0.6 * np.eye(10), days=250 * batch, seed=rng)
        cases = {"no jumps": candlesticks(bars), "jumps": candlesticks(add_common_jumps(bars, rng))}
        rejected.append(
            {
                (case, method): 1 - calm_periods(cleaned, method=method).table["calm"].mean()
                for case, cleaned in cases.items()
                for method in ("jackknife", "paired")
            }
        )
    for (case, method), share in pd.DataFrame(rejected).mean().items():
        print(f"  {case}, {method}: rejects {share:.3f}")


def nine_stocks(folder):
    cleaned = candlesticks(pd.read_csv(folder / "data" / "nine_stocks_ohlc_long_2000_2024.csv.gz"))
    names, ratios, gaps = cleaned.body.columns, [], []
    for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
        rolling = rolling_candlestick_correlation(cleaned, window=25, assets=names[[i, j]])
        modified, pearson = rolling.correlation.iloc[::25], rolling.body_correlation.iloc[::25]
        ratios.append(pearson.var() / modified.var())
        gaps.append((modified - pearson).mean())
    print(f"\nNine stocks, {len(ratios)} pairs, {len(modified)} separate windows of 25 days")
    print("  variance ratio (min, median, max):", np.quantile(ratios, [0, 0.5, 1]).round(2))
    print(f"  mean of modified less Pearson: {np.mean(gaps):.3f}")


def main(replications=PAPER_REPLICATIONS):
    table_2()
    simulation_table(3, 25, replications)
    simulation_table(4, 250, replications)
    coverage(replications // 10)
    calm_test(max(20, replications // 25))
    if folder := os.environ.get("MGARCH_SIM_REFERENCE"):
        nine_stocks(Path(folder))
    else:
        print("\nSet MGARCH_SIM_REFERENCE for the study of real bars.")


if __name__ == "__main__":
    main()

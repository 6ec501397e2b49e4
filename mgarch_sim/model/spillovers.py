"""The tests of volatility spillovers, which only a full BEKK has."""

import pandas as pd

from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import call
from mgarch_sim.common.parallel import count_workers
from mgarch_sim.covariance.bekk.recursion import BekkRecursion
from mgarch_sim.covariance.bekk.spillovers import score_tests
from mgarch_sim.engine.interface import Engine


def spillover_tests(engine: Engine, n_jobs: int | None = None) -> pd.DataFrame:
    """Score tests on the estimation sample, a row per ordered pair of assets."""
    bekk = getattr(engine, "recursion", None)
    if not isinstance(bekk, BekkRecursion) or bekk.structure != "full":
        raise DataError(
            f"{engine.estimator.name} has no terms by which one asset's shocks enter another's "
            "variance. Use "
            + call("BEKK", structure="full")
            + ", or connectedness on its volatilities."
        )
    if engine.metadata.fixed:
        raise DataError(
            "This BEKK's parameters were given, so it has no estimates to test. Fit it."
        )
    returns = engine.inputs.returns.iloc[: engine.metadata.rows]
    errors = returns - bekk.targets(returns.to_numpy())["mean"]
    return score_tests(errors, bekk.asymmetric, bekk.student, count_workers(n_jobs))

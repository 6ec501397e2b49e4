"""Wald tests of linear restrictions, R params = q, with the sandwich covariance."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_count, name_some
from mgarch_sim.common.messages import message_of, option
from mgarch_sim.common.statistics import simulated_pvalue
from mgarch_sim.dynamics.estimates import NU_RANGE
from mgarch_sim.engine.inputs import Job
from mgarch_sim.engine.interface import Engine
from mgarch_sim.estimation.constraints import Constraint, as_inequalities
from mgarch_sim.inference.resampling import Draws, map_samples, refit
from mgarch_sim.inference.results import ModelTest, bootstrap_method

DEFAULT_DRAWS = 199
# In shorter samples the chi-squared test of a persistence or of nu rejects too often.
LONG_SAMPLE = 2000
_USE_LR_TEST = "Use lr_test, against the model without those terms or with them given to fix."


class Restrictions(NamedTuple):
    matrix: Array
    values: Array


def wald_test(
    engine: Engine, text: str | Sequence[str], count: int | None, draws: Draws
) -> ModelTest:
    """`count` draws give the p-value: by default none where the chi-squared distribution holds."""
    restrictions = parse_restrictions(text, list(engine.params))
    text = text if isinstance(text, str) else ", ".join(text)
    if engine.provenance.fixed:
        raise DataError("The parameters were given to fix, so they have no errors. Use fit.")
    if np.isnan(statistic := wald_statistic(engine, restrictions)):
        edges = "; ".join(constraint.message for constraint in engine.active_constraints)
        why = engine.sandwich.failure or f"the estimates lie on a bound ({edges})"
        raise DataError(f"There is no standard error to test {text} with: {why}. {_USE_LR_TEST}")
    if count is None:
        count = DEFAULT_DRAWS if needs_bootstrap(engine, restrictions) else 0
    check_count("draws", count, minimum=0)
    if count:
        null = _restricted(engine, restrictions, text)
        task = partial(_simulated_statistic, engine, restrictions)
        statistics = np.array(map_samples(task, null, draws._replace(count=count)))
        # The real sample has a statistic, so it is compared with the draws that have one.
        statistics = statistics[~np.isnan(statistics)]
        pvalue, method = simulated_pvalue(statistic, statistics), bootstrap_method(statistics)
    elif _is_on_boundary(engine, restrictions):
        raise DataError(
            f"{text} lies on a bound of the parameters, where the chi-squared distribution does "
            "not hold. Leave " + option("draws") + " out, for a bootstrap."
        )
    else:
        statistics = np.empty(0)
        pvalue, method = float(special.chdtrc(len(restrictions.values), statistic)), "chi-squared"
    return ModelTest(
        name="Wald test",
        null=text,
        statistic=statistic,
        pvalue=pvalue,
        df=len(restrictions.values),
        nobs=engine.provenance.rows - engine.skip,
        method=method,
        null_statistics=statistics,
    )


def parse_restrictions(text: str | Sequence[str], names: Sequence[str]) -> Restrictions:
    """By patsy's grammar of linear constraints, as in statsmodels. Nothing is evaluated."""
    import patsy

    if not names:
        raise DataError("The model has no parameters to test, those of any margins aside.")
    usage = (
        f'Write linear equations, such as "{names[0]} = 0", with commas between them. The '
        f"parameters are {name_some(names, 30)}; for the margins' see margins.pvalues."
    )
    texts = list(text) if isinstance(text, list | tuple) else [text]
    if not texts or not all(isinstance(each, str) for each in texts):
        raise TypeError(f"The restrictions must be text; got {text!r}. {usage}")
    try:
        with np.errstate(all="ignore"):
            parsed = patsy.DesignInfo(names).linear_constraint(texts)
    except (patsy.PatsyError, ValueError, IndexError, RecursionError) as error:
        words = re.findall(r"(?<![\w.])[^\W\d]\w*(?:\[[^\]]*\])?", " ".join(texts))  # type: ignore[arg-type]
        unknown = [word for word in words if word not in names]
        cause = (
            f"no parameter is named {unknown[0]}"
            if unknown
            else getattr(error, "message", "it is no linear equation")
        )
        raise ValueError(f"Cannot read the restriction {text!r}: {cause}. {usage}") from None
    matrix, values = parsed.coefs, parsed.constants[:, 0]
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise ValueError(f"The restriction {text!r} holds a number that is not finite.")
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise ValueError(f"The restrictions {text!r} repeat or contradict one another.")
    return Restrictions(matrix, values)


def wald_statistic(engine: Engine, restrictions: Restrictions) -> float:
    """NaN if the estimates miss a restriction in a direction that has no standard error."""
    matrix, covariance = restrictions.matrix, np.nan_to_num(engine.param_covariance)
    gaps = matrix @ list(engine.params.values()) - restrictions.values
    scales = np.abs(matrix) @ np.sqrt(np.diag(covariance))
    scales[scales == 0] = 1.0
    variances, axes = np.linalg.eigh(matrix @ covariance @ matrix.T / np.outer(scales, scales))
    gaps, free = (gaps / scales) @ axes, variances > 1e-12
    if (np.abs(gaps[~free]) > 1e-8).any():
        return np.nan
    return float(np.sum(gaps[free] ** 2 / variances[free]))


def needs_bootstrap(engine: Engine, restrictions: Restrictions) -> bool:
    """The coefficient of a signal is close to normal even in a short sample."""
    names = compress(engine.params, restrictions.matrix.any(axis=0))
    is_short = engine.provenance.rows < LONG_SAMPLE
    is_skewed = is_short and not all(name.startswith("delta[") for name in names)
    return is_skewed or _is_on_boundary(engine, restrictions)


def _is_on_boundary(engine: Engine, restrictions: Restrictions) -> bool:
    """Whether the restrictions imply that a constraint holds with equality, or is violated."""
    rows, limits = _inequalities(engine)
    weights = rows @ np.linalg.pinv(restrictions.matrix)
    implied = np.abs(weights @ restrictions.matrix - rows).max(axis=1) < 1e-9
    return bool((weights @ restrictions.values - limits < 1e-9)[implied].any())


def _inequalities(engine: Engine) -> tuple[Array, Array]:
    tails = [Constraint({"nu": 1}, ">=", NU_RANGE[0])] * ("nu" in engine.params)
    return as_inequalities([*engine.constraints, *tails], list(engine.params))


def _restricted(engine: Engine, restrictions: Restrictions, text: str) -> Engine:
    """The model under the null: at the admissible parameters nearest the estimates.

    Distance is measured by the covariance of the estimates, which gives the restricted estimates
    to first order. If those are not stationary, the variances alone measure it.
    """
    from scipy import optimize

    estimates, (rows, limits) = np.array(list(engine.params.values())), _inequalities(engine)
    errors = np.nan_to_num(engine.std_errors)
    units = np.where(errors > 0, errors, 1.0)
    variances, axes = np.linalg.eigh(
        np.nan_to_num(engine.param_covariance) / np.outer(units, units)
    )
    shared = {} if engine.estimator.margin is None else {engine.estimator.margin: engine.margins}
    provenance = engine.provenance._replace(fixed=True)
    job = Job(engine.inputs, provenance, shared, engine.skip, n_jobs=1)  # type: ignore[arg-type]
    reason = "they break the model's constraints."
    for root in (units[:, None] * axes * np.sqrt(variances.clip(0)), np.diag(units)):
        gaps, slack = (
            restrictions.values - restrictions.matrix @ estimates,
            rows @ estimates - limits,
        )
        # A restriction that an active constraint already meets has no direction to move in.
        moves = np.abs(restrictions.matrix @ root).max(axis=1) > 0
        constraints = [
            optimize.LinearConstraint(matrix @ root, lower, upper)
            for matrix, lower, upper in (
                (restrictions.matrix[moves], gaps[moves], gaps[moves]),
                (rows, -slack, np.inf),
            )
            if len(matrix)
        ]
        found = optimize.minimize(
            lambda x: (x @ x / 2, x),
            0 * estimates,
            jac=True,
            method="SLSQP",
            constraints=constraints,
        )
        params = np.round(estimates + root @ found.x, 13)
        if np.allclose(restrictions.matrix @ params, restrictions.values, rtol=1e-9, atol=1e-9):
            try:
                null = engine.estimator.estimate(job, dict(zip(engine.params, params, strict=True)))
            except ValueError as error:
                reason = message_of(error)
            else:
                null.provenance = provenance
                return null
    raise DataError(f"The model cannot be simulated under {text}: " + reason + " " + _USE_LR_TEST)


def _simulated_statistic(engine: Engine, restrictions: Restrictions, sample: Array) -> float:
    return wald_statistic(refit(engine, sample, from_estimates=False), restrictions)

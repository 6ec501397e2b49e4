"""Wald tests of linear restrictions, R params = q, with the sandwich covariance."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_count, format_names
from mgarch_sim.common.messages import option
from mgarch_sim.dynamics.estimates import NU_RANGE
from mgarch_sim.engine.inputs import Job
from mgarch_sim.engine.interface import Engine
from mgarch_sim.estimation.constraints import Constraint, as_inequalities
from mgarch_sim.inference.resampling import BootstrapOptions, map_samples, refit
from mgarch_sim.inference.results import ModelTest, bootstrap_test

DEFAULT_DRAWS = 199
# In shorter samples the chi-squared test rejects too often, above all for a BEKK.
LONG_SAMPLE, _ROWS_PER_PARAMETER = 1000, 250
_USE_LR_TEST = "Use lr_test, against the model without those terms or with them given to fix."


class Restrictions(NamedTuple):
    matrix: Array
    values: Array


def wald_test(engine: Engine, text: str | Sequence[str], draws: BootstrapOptions) -> ModelTest:
    """With a `draws.count` of None, bootstrap only where the chi-squared limit is unreliable."""
    restrictions = parse_restrictions(text, list(engine.params))
    text = text if isinstance(text, str) else ", ".join(text)
    if engine.metadata.fixed:
        raise DataError("The parameters were given to fix, so they have no errors. Use fit.")
    if np.isnan(statistic := wald_statistic(engine, restrictions)):
        bounds = "; ".join(constraint.message for constraint in engine.active_constraints)
        why = engine.sandwich.failure or f"the estimates lie on a bound ({bounds})"
        raise DataError(f"There is no standard error to test {text} with: {why}. {_USE_LR_TEST}")
    if draws.count is None:
        draws = draws._replace(count=DEFAULT_DRAWS if needs_bootstrap(engine, restrictions) else 0)
    check_count("draws", draws.count, minimum=0)
    df, nobs = len(restrictions.values), engine.metadata.rows - engine.hold_back
    fields: dict[str, Any] = {"name": "Wald test", "null": text, "df": df, "nobs": nobs}
    if draws.count:
        task = partial(_simulated_statistic, engine, restrictions)
        simulated = map_samples(task, _null_model(engine, restrictions, text), draws)
        return bootstrap_test(statistic, simulated, **fields)
    if _is_on_boundary(engine, restrictions):
        raise DataError(
            f"{text} lies on a bound of the parameters, where the chi-squared distribution does "
            "not hold. Leave " + option("draws") + " out, for a bootstrap."
        )
    fields |= {"method": "chi-squared", "null_statistics": np.empty(0)}
    return ModelTest(statistic=statistic, pvalue=float(special.chdtrc(df, statistic)), **fields)


def parse_restrictions(text: str | Sequence[str], names: Sequence[str]) -> Restrictions:
    """Parse with patsy, as statsmodels does. The text is never evaluated."""
    import patsy

    if not names:
        raise DataError(
            "The model has no parameters to test. For any margins, see margins.pvalues."
        )
    usage = (
        f'Write linear equations, such as "{names[0]} = 0", with commas between them. The '
        f"parameters are {format_names(names, 30)}; for the margins' see margins.pvalues."
    )
    texts: list[Any] = list(text) if isinstance(text, list | tuple) else [text]
    if not texts or not all(isinstance(each, str) for each in texts):
        raise TypeError(f"The restrictions must be text; got {text!r}. {usage}")
    try:
        with np.errstate(all="ignore"):
            parsed = patsy.DesignInfo(names).linear_constraint(texts)
    except (patsy.PatsyError, ValueError, IndexError, RecursionError):
        words = re.findall(r"(?<![\w.])[^\W\d]\w*(?:\[[^\]]*\])?", " ".join(texts))
        unknown = [word for word in words if word not in names]
        cause = f"no parameter is named {unknown[0]}" if unknown else "it is not a linear equation"
        raise ValueError(f"Cannot read the restriction {text!r}: {cause}. {usage}") from None
    matrix, values = parsed.coefs, parsed.constants[:, 0]
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise ValueError(f"The restriction {text!r} holds a number that is not finite.")
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise ValueError(f"The restrictions {text!r} repeat or contradict one another.")
    return Restrictions(matrix, values)


def wald_statistic(engine: Engine, restrictions: Restrictions) -> float:
    """NaN if the estimates violate a restriction that has no standard error."""
    matrix, covariance = restrictions.matrix, np.nan_to_num(engine.param_covariance)
    discrepancies = matrix @ list(engine.params.values()) - restrictions.values
    scales = np.abs(matrix) @ np.sqrt(np.diag(covariance))
    scales[scales == 0] = 1.0
    variances, axes = np.linalg.eigh(matrix @ covariance @ matrix.T / np.outer(scales, scales))
    discrepancies, free = (discrepancies / scales) @ axes, variances > 1e-12
    if (np.abs(discrepancies[~free]) > 1e-8).any():
        return np.nan
    return float(np.sum(discrepancies[free] ** 2 / variances[free]))


def needs_bootstrap(engine: Engine, restrictions: Restrictions) -> bool:
    """True in a short sample, and for a null on a bound."""
    is_short = engine.metadata.rows < max(LONG_SAMPLE, _ROWS_PER_PARAMETER * len(engine.params))
    return is_short or _is_on_boundary(engine, restrictions)


def _is_on_boundary(engine: Engine, restrictions: Restrictions) -> bool:
    """Whether the restrictions imply that a constraint holds with equality, or is violated."""
    rows, limits = _inequalities(engine)
    weights = rows @ np.linalg.pinv(restrictions.matrix)
    implied = np.abs(weights @ restrictions.matrix - rows).max(axis=1) < 1e-9
    return bool((weights @ restrictions.values - limits < 1e-9)[implied].any())


def _inequalities(engine: Engine) -> tuple[Array, Array]:
    nu_floor = [Constraint({"nu": 1}, ">=", NU_RANGE[0])] * ("nu" in engine.params)
    return as_inequalities([*engine.constraints, *nu_floor], list(engine.params))


def _null_model(engine: Engine, restrictions: Restrictions, text: str) -> Engine:
    """The model at the minimum-distance estimates under the restrictions.

    The distance is Mahalanobis', with the covariance of the estimates. If that gives inadmissible
    parameters, such as a BEKK that is not stationary, it is tried with their variances alone.
    """
    errors = np.where(engine.std_errors > 0, engine.std_errors, 1.0)
    correlation = np.nan_to_num(engine.param_covariance) / np.outer(errors, errors)
    values, vectors = np.linalg.eigh(correlation)
    margins: Any = {engine.estimator.margin: engine.margins}
    metadata = engine.metadata._replace(fixed=True)
    job = Job(engine.inputs, metadata, margins, engine.hold_back, n_jobs=1)
    reason = "that breaks the model's constraints."
    for root in (errors[:, None] * vectors * np.sqrt(values.clip(0)), np.diag(errors)):
        params = _minimum_distance(engine, restrictions, root)
        if np.allclose(restrictions.matrix @ params, restrictions.values, rtol=1e-9, atol=1e-9):
            try:
                null = engine.estimator.estimate(job, dict(zip(engine.params, params, strict=True)))
            except ValueError as error:
                reason = str(error)
            else:
                null.metadata = metadata
                return null
    raise DataError(f"The model cannot be simulated under {text}: " + reason + " " + _USE_LR_TEST)


def _minimum_distance(engine: Engine, restrictions: Restrictions, root: Array) -> Array:
    """The parameters `estimates + root @ x` with the least x'x that meet all the constraints."""
    from scipy import optimize

    estimates, (rows, limits) = np.array(list(engine.params.values())), _inequalities(engine)
    # A restriction on a parameter that sits on its bound has no direction to move in.
    matrix, values = (part[(restrictions.matrix @ root).any(axis=1)] for part in restrictions)
    sides = (matrix, values, values), (rows, limits, np.inf)
    constraints = [
        optimize.LinearConstraint(a @ root, lower - a @ estimates, upper - a @ estimates)
        for a, lower, upper in sides
        if len(a)
    ]
    options = {"jac": True, "method": "SLSQP", "constraints": constraints}
    found = optimize.minimize(lambda x: (x @ x / 2, x), np.zeros(len(estimates)), **options)
    return np.round(estimates + root @ found.x, 13)


def _simulated_statistic(engine: Engine, restrictions: Restrictions, sample: Array) -> float:
    return wald_statistic(refit(engine, sample, from_estimates=False), restrictions)

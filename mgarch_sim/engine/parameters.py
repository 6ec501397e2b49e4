"""Checking parameters and targets that come from a user or from a file."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import format_names
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.estimation.constraints import Constraint


def named_params(given: Any, names: Sequence[str]) -> dict[str, float]:
    """Finite numbers for exactly `names`, from a mapping or from a sequence in their order."""
    wanted = f"params must map exactly these names to numbers: {format_names(names, 20) or 'none'}."
    if not hasattr(given, "keys"):
        if np.shape(given) != (len(names),):
            raise ValueError(wanted)
        given = dict(zip(names, given, strict=True))
    if absent := [name for name in names if name not in given]:
        raise ValueError(f"{wanted} It lacks {format_names(absent)}.")
    if unknown := [name for name in dict(given) if name not in names]:
        raise ValueError(f"{wanted} It also has {format_names(unknown)}.")
    for name in names:
        if not isinstance(given[name], int | float | np.number) or not np.isfinite(given[name]):
            raise ValueError(f"The parameter {name} must be a finite number; got {given[name]!r}.")
    if "nu" in names and not given["nu"] > 2:
        raise ValueError(f"nu must exceed 2, or the variance does not exist; got {given['nu']}.")
    return {name: float(given[name]) for name in names}


def split_params(params: Mapping[str, float]) -> tuple[Array, float]:
    """A recursion's own parameters, and nu: infinite under the Gaussian."""
    own = [value for name, value in params.items() if name != "nu"]
    return np.array(own, dtype=float), params.get("nu", math.inf)


def join_params(names: Sequence[str], own: Array, nu: float) -> dict[str, float]:
    return dict(zip(names, [*map(float, own), float(nu)], strict=False))


def check_constraints(params: Mapping[str, float], constraints: Iterable[Constraint]) -> None:
    for constraint in constraints:
        if constraint.slack(params) < -1e-12:
            value = sum(weight * params[name] for name, weight in constraint.weights.items())
            terms = str(constraint).partition(f" {constraint.sense}")[0]
            rule = "be at least" if constraint.sense == ">=" else "be at most"
            rule = f"{rule} {constraint.limit:.7g}" if constraint.limit else "not be negative"
            raise ValueError(f"{terms} must {rule}; got {value:.7g}.")


def store_targets(targets: Targets) -> dict[str, Array]:
    return {f"target_{name}": np.asarray(value) for name, value in targets.items()}


def read_targets(arrays: Mapping[str, Array], like: Targets) -> Targets:
    """Stored targets, which must be shaped as `like`: kernels do not check their indices."""
    targets = {}
    for name, example in like.items():
        value = np.asarray(arrays[f"target_{name}"], dtype=float)
        if value.shape != np.shape(example) or not np.isfinite(value).all():
            raise ValueError(f"the target {name} has the wrong shape or is not finite")
        if _is_positive_definite(example) and not _is_positive_definite(value, slack=1e-9):
            raise ValueError(f"the target {name} is not symmetric and positive definite")
        targets[name] = value if value.ndim else value.item()
    return targets


def _is_positive_definite(matrix: Any, slack: float = 0.0) -> bool:
    if np.ndim(matrix) != 2 or len(set(matrix.shape)) > 1 or not np.allclose(matrix, matrix.T):
        return False
    try:
        np.linalg.cholesky(matrix + slack * np.diag(np.diag(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from mgarch_sim.estimation.constraints import (
    Constraint,
    active_constraints,
    as_inequalities,
    free_directions,
    nonnegative,
)
from mgarch_sim.estimation.sandwich import sandwich

NAMES = ("omega", "alpha", "gamma", "beta")
PERSISTENCE = Constraint({"alpha": 1.0, "gamma": 0.5, "beta": 1.0}, "<=", 1.0)


def test_constraints_are_spelled_and_found_active():
    constraints = [*nonnegative(NAMES), PERSISTENCE]
    params = {"omega": 0.1, "alpha": 0.0, "gamma": 0.2, "beta": 0.9}
    active = [each.message for each in active_constraints(constraints, params)]
    assert active == ["alpha = 0", "alpha + 0.5 gamma + beta = 1"]
    assert str(PERSISTENCE) == "alpha + 0.5 gamma + beta <= 1"
    matrix, limits = as_inequalities(constraints, NAMES)
    assert matrix @ [0.1, 0.1, 0.2, 0.9] - limits == pytest.approx([0.1, 0.1, 0.2, 0.9, -0.1])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(-2, 2), min_size=4, max_size=4), min_size=1, max_size=5))
def test_free_directions_span_the_null_space(rows):
    active = [Constraint(dict(zip(NAMES, row, strict=True)), ">=", 0.0) for row in rows]
    directions, expected = free_directions(NAMES, active), linalg.null_space(np.array(rows, float))
    assert len(directions) == expected.shape[1]
    assert np.allclose(expected @ expected.T @ directions.T, directions.T)


def test_errors_along_a_constraint_are_those_of_the_regression_with_it_substituted():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 4))
    errors = rng.standard_normal(300) * (1 + np.abs(x[:, 1]))
    directions = free_directions(NAMES, [*nonnegative(["gamma"]), PERSISTENCE])
    moved = x @ (directions := directions * [[3.0], [0.01]]).T
    found = sandwich(moved.T @ moved, moved * errors[:, None], directions).covariance

    projection = np.linalg.pinv(np.column_stack([x[:, 0], x[:, 1] - x[:, 3]]))
    white = (projection * errors**2) @ projection.T
    assert found[:2, :2] == pytest.approx(white)
    assert found[3, 3] == pytest.approx(white[1, 1]) == -found[1, 3]
    assert np.isnan(found[2]).all()


@pytest.mark.parametrize("second", [-1.0, 0.0, np.nan])
def test_a_failed_hessian_gives_no_errors_and_a_reason(second):
    found = sandwich(np.diag([1.0, second]), np.ones((9, 2)), np.eye(2))
    assert np.isnan(found.covariance).all()
    assert "Hessian" in found.failure

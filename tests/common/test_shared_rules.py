import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgarch_sim.common.matrices import check_correlation_matrix
from mgarch_sim.common.statistics import newey_west_lags, rolling_sum


def test_newey_west_lags_are_those_of_the_usual_table():
    assert [newey_west_lags(rows) for rows in (50, 100, 500, 1000, 5000)] == [3, 4, 5, 6, 9]


@given(window=st.integers(1, 5), axis=st.sampled_from([0, 1, -1]))
def test_rolling_sum_adds_up_each_window(window, axis):
    values = np.random.default_rng(window).normal(size=(5, 6, 7))
    windows = np.lib.stride_tricks.sliding_window_view(values, window, axis=axis)
    np.testing.assert_allclose(rolling_sum(values, window, axis), windows.sum(axis=-1), atol=1e-12)


def test_a_correlation_matrix_comes_back_as_a_copy():
    given = np.array([[1, -0.3], [-0.3, 1]])
    checked = check_correlation_matrix(given, 2)
    assert (checked == given).all()
    assert not np.shares_memory(checked, given)


@pytest.mark.parametrize(
    ("matrix", "fault"),
    [
        (np.eye(3), r"shape is \(3, 3\)"),
        ([[1, 0], [0]], "not a table of numbers"),
        ([[1, np.nan], [np.nan, 1]], "missing"),
        ([[1, 0.2], [0.3, 1]], "not symmetric"),
        ([[2, 0.2], [0.2, 1]], "diagonal is not"),
        ([[1, 1], [1, 1]], "smallest eigenvalue"),
    ],
)
def test_a_bad_correlation_matrix_is_told_its_fault(matrix, fault):
    with pytest.raises(ValueError, match=f"^target must be 2 x 2.*{fault}"):
        check_correlation_matrix(matrix, 2, "target")

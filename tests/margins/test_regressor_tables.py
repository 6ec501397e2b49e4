"""How the tables of regressors are matched to the returns and to the steps of a forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mgarch_sim as mg
from mgarch_sim.engine.inputs import future_regressors

NUMBERED = pd.DataFrame({"x": np.arange(1005.0)})


@pytest.mark.parametrize(
    ("given", "steps", "expected"),
    [
        (NUMBERED[:1001], 1, [1000]),
        (NUMBERED, 2, [1000, 1001]),
        (-NUMBERED, 2, [-1000, -1001]),
        (NUMBERED[1000:], 2, [1000, 1001]),
        (NUMBERED[:3], 2, [0, 1]),
        (NUMBERED.to_numpy(), 2, [0, 1]),
        (-NUMBERED, 1005, -NUMBERED.x),
    ],
)
def test_numbered_rows_after_the_origin_are_matched_by_label(given, steps, expected):
    assert_array_equal(future_regressors(given, NUMBERED[:1000], steps)[:, 0], expected)


def test_a_history_that_ends_too_soon_is_not_read_from_its_start():
    with pytest.raises(mg.DataError, match="2 steps after row 999, and have 1"):
        future_regressors(NUMBERED[:1001], NUMBERED[:1000], 2)

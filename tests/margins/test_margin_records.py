import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from margin_cases import fixed, forecast
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.storage import margins_from_record
from oracles import simulate_returns

SERIES = simulate_returns(300, 1)["A"]
SERIES.iloc[[220, 260]] = -0.2
FRAME, USUAL = SERIES.to_frame(), [0.02, 0.0, 0.3, -0.12, 0.95]
RELEASED = Path(__file__).parents[1] / "model/saved/v1"


def through_json(margins, estimated_rows=200):
    record = json.loads(json.dumps(margins.to_record(), allow_nan=False))
    return margins_from_record(record, margins.panel, margins.regressors, estimated_rows, 2)


def test_an_updated_margin_comes_back_with_its_bounds():
    margins = fixed(SERIES[:200], USUAL).extend(FRAME[200:250])
    back = through_json(margins)
    assert_array_equal(back.extend(FRAME[250:]).volatility, margins.extend(FRAME[250:]).volatility)
    assert_array_equal(back.std_errors, fixed(SERIES[:200], USUAL).std_errors)


def test_version_1_keeps_its_days_and_gets_bounds_after_them():
    free = fixed(SERIES[:200], USUAL, rails=False).extend(FRAME[200:])
    entry = free.to_record()[0]
    old = {key: entry[key] for key in ("scale", "params", "backcast", "converged")}
    old["spec"] = {"mean": "constant", "lags": [], "vol": "egarch", "p": 1, "o": 1, "q": 1}
    migrated = margins_from_record([old], FRAME[:250], None, 200, 1)
    for margins in migrated, through_json(migrated):
        later = margins.extend(FRAME[250:])
        assert_array_equal(later.volatility[:250], free.volatility[:250])
        assert later.volatility[261, 0] < 0.9 * free.volatility[261, 0]
        assert later.scales[0] == SERIES[:200].to_numpy().std()


@pytest.mark.parametrize("file", sorted(RELEASED.glob("*.npz")), ids=lambda file: file.stem)
def test_released_files_differ_only_by_the_bounds_of_the_next_day(file):
    expected = json.loads((RELEASED / "expected.json").read_text())[file.stem]["next_covariance"]
    margins = mg.load(file).margins
    free = [replace(margin, spec=replace(margin.spec, rails=False)) for margin in margins.fitted]
    free = Margins(margins.panel, free)
    assert_array_equal(margins.volatility, free.volatility)
    assert_allclose(forecast(free, 1).volatility[0] ** 2, np.diag(expected), rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scale": 0}, "scale must be finite and positive"),
        ({"scale": None}, "scale"),
        ({"scale": "1"}, "scale"),
        ({"params": [0.0, 0.1, 0.1, None, 8]}, "params must be finite"),
        ({"params": [0.0, 0.1, 0.1, float("nan"), 8]}, "params must be finite"),
        ({"params": [0.0, 0.1, 0.1, 8]}, "takes 5 params"),
        ({"params": [0.0, 0.1, -0.2, 0.8, 8]}, r"alpha\[1\] >= 0"),
        ({"params": [0.0, -1e-4, 0.1, 0.8, 8]}, "omega >= 0"),
        ({"params": [0.0, 0.1, 0.3, 0.8, 8]}, r"alpha\[1\] \+ beta\[1\] <= 1"),
        ({"params": [0.0, 0.1, 0.1, 0.8, 1.5]}, "nu >= 2.05"),
        ({"backcast": -1.0}, "backcast"),
        ({"converged": "yes"}, "converged"),
        ({"estimated": 0}, "estimated"),
        ({"unrailed": 301}, "300 are stored"),
        ({"unrailed": 100}, "unrailed"),
        ({"exogenous_scales": [1.0]}, "0 exogenous_scales"),
        ({"spec": {"vol": "future"}}, "vol must be"),
        ({"spec": {"colour": 1}}, "colour"),
        ({"spec": None}, "not one that"),
        ({"other": 1}, "exactly"),
    ],
)
def test_an_edited_record_is_refused(change, message):
    entry = fixed(SERIES, [0.0, 0.1, 0.1, 0.8, 8], vol="garch", dist="t").to_record()[0]
    margins_from_record([entry], FRAME, None, 300, 2)
    with pytest.raises(ValueError, match=f"margin of A.*{message}"):
        margins_from_record([entry | change], FRAME, None, 300, 2)


def test_a_record_must_match_the_assets():
    with pytest.raises(ValueError, match="do not match"):
        margins_from_record(
            fixed(SERIES, USUAL).to_record(), pd.concat([FRAME] * 2, axis=1), None, 300, 2
        )

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from index_cases import OPTIONS
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
PINNED = Path(__file__).parent / "saved"
RETURNS = simulate_returns(330, 4, seed=1)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("index") / "index.npz"
    mg.build_index(RETURNS[:200], **OPTIONS).save(path)
    return path


@pytest.mark.parametrize("path", sorted(PINNED.glob("*.npz")), ids=lambda path: path.stem)
def test_an_index_saved_by_a_release_opens_whole_and_goes_on(path):
    index = mg.load_index(path)
    expected = pd.read_csv(path.with_suffix(".csv"), index_col=0)
    longer = index.extend(mg.sample_returns()[["USD", "GBP", "AUD", "NZD", "CAD"]][:175])
    found = np.column_stack([longer.levels.iloc[:, :2], longer.groups])
    assert_allclose(found[:10], expected[:10], rtol=1e-14)
    assert_allclose(found[10:15], expected[10:], atol=1e-8)
    assert list(longer.changes["event"]) == ["refit", *["join"] * 5, "leave", "refit"]
    assert list(longer.constituents) == ["USD", "GBP", "AUD", "NZD"]


def test_the_size_grows_with_the_data_and_not_with_the_refits(tmp_path):
    returns, path = simulate_returns(400, 30), tmp_path / "index.npz"
    sizes = []
    for rows in (150, 15):
        mg.build_index(returns, mg.EWMA(), refit_every=rows, n_jobs=1).save(path)
        sizes.append(path.stat().st_size)
    assert sizes[1] - sizes[0] < 1000
    assert sizes[1] < 3 * returns.to_numpy().nbytes


def test_a_model_and_an_index_are_told_apart(saved, tmp_path):
    with pytest.raises(mg.DataError, match="load_index"):
        mg.load(saved)
    mg.load_index(saved).fit.save(tmp_path / "model.npz")
    with pytest.raises(mg.DataError, match="holds a model, not an index"):
        mg.load_index(tmp_path / "model.npz")
    (tmp_path / "cut.npz").write_bytes(saved.read_bytes()[:-100])
    with pytest.raises(mg.DataError, match="truncated"):
        mg.load_index(tmp_path / "cut.npz")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("version", lambda _: 99, "newer release"),
        ("fit", lambda fit: fit | {"model": "Future"}, "newer release"),
        ("fit", lambda fit: fit | {"params": {}}, "damaged"),
        ("fit", lambda fit: fit | {"assets": list("ABCZ")}, "damaged"),
        ("refit_every", lambda _: 0, "damaged"),
        ("start", lambda row: row + 1, "damaged"),
        ("groups", lambda _: [["A", "x"]], "damaged"),
        ("constituents", lambda names: names[1:], "damaged"),
        ("changes", lambda log: [[999, *log[0][1:]]], "damaged"),
        ("tables", lambda _: {}, "damaged"),
        ("reading", lambda _: "prices", "damaged"),
        ("levels", lambda levels: levels + 1, "damaged"),
        ("levels", lambda levels: levels.astype(object), "damaged"),
        ("fitted_rows", lambda rows: rows + 1, "damaged"),
        ("returns", lambda returns: returns[1:], "damaged"),
        ("returns", lambda returns: returns * np.inf, "damaged"),
        ("returns_dates", lambda dates: dates[::-1], "damaged"),
    ],
)
def test_a_changed_file_is_refused(saved, tmp_path, name, change, message):
    with np.load(saved) as file:
        arrays = dict(file)
    header = json.loads(arrays.pop("header").tobytes())
    part = header if name in header else arrays
    part[name] = change(part[name])
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(tmp_path / "changed.npz", **arrays, header=text)
    with pytest.raises(mg.DataError, match=message):
        mg.load_index(tmp_path / "changed.npz")

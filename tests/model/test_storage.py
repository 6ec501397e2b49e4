import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from all_models import MODELS, WITH_MARGINS, fitted, returns_for
from mgarch_sim.model.catalog import MODELS as CATALOG
from oracles import normalized

SAVED = Path(__file__).parent / "saved"
RETURNS = returns_for("ccc").iloc[:600]


@pytest.fixture
def path(tmp_path):
    fitted("dcc").save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, header_changes=None, **array_changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes()) | (header_changes or {})
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    np.savez(path, **{k: v for k, v in (arrays | array_changes).items() if v is not None})


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_result_does_all_the_original_does(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "model")
    loaded = mg.load(tmp_path / "model")
    assert loaded.model == fit.model
    assert str(loaded.summary()) == str(fit.summary())
    for use in (
        lambda result: result.std_resid,
        lambda result: result.forecast(5, paths=50).equicorrelation,
        lambda result: result.simulate(5, seed=0).returns,
        mg.portfolio_risk,
    ):
        pd.testing.assert_frame_equal(use(loaded), use(fit), rtol=1e-12)
    if name in WITH_MARGINS:
        assert_allclose(loaded.margins["B"].params, fit.margins["B"].params, rtol=1e-12)


@pytest.mark.parametrize(
    "returns",
    [
        RETURNS.tz_localize("America/New_York"),
        RETURNS.set_axis(pd.period_range("1970-01", periods=600, freq="M")),
        pd.DataFrame(RETURNS.to_numpy()),
        RETURNS.set_axis(["Société", "=1+1", 7], axis=1),
        pd.concat({"close": RETURNS}, axis=1, names=["field", "ticker"]),
    ],
)
@pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
def test_labels_survive(returns, tmp_path):
    mg.CCC().fit(returns).save(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(
        mg.load(tmp_path / "model.npz").returns, returns, check_freq=False
    )


@pytest.mark.parametrize(
    "file", sorted(SAVED.glob("v*/*.npz")), ids=lambda f: f"{f.parent.name}-{f.stem}"
)
def test_files_of_released_versions_open_whole(file):
    expected = json.loads((file.parent / "expected.json").read_text())[file.stem]
    fit = mg.load(file)
    forecast = fit.forecast(1)
    assert fit.params.to_dict() == expected["params"]
    assert fit.loglikelihood == pytest.approx(expected["loglikelihood"], abs=1e-7)
    assert_allclose(fit.equicorrelation.iloc[[0, 100, -1]], expected["index"], atol=1e-10)
    covariance = np.array(expected["next_covariance"])
    assert_allclose(forecast.correlation_matrix(1), normalized(covariance), rtol=1e-9)
    # Rails start with the row after a version-1 file's last, and lift one volatility of this one.
    first = int(file == SAVED / "v1/sim-extended-ragged-updated.npz")
    assert_allclose(
        forecast.volatility.iloc[0, first:] ** 2, np.diag(covariance)[first:], rtol=1e-9
    )
    assert fit.model.name in str(fit.summary())


def test_every_model_has_a_saved_file():
    assert set(CATALOG) <= {file.stem for file in SAVED.glob("v*/*.npz")}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("date,A\n"), "not a model"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b"\xbf", b"\x3f", 50)), "damaged"),
        (lambda path: np.savez(path, x=np.ones(3)), "not a model saved"),
        (lambda path: np.savez(path, header=np.array([{}], dtype=object)), "not a model"),
        (lambda path: rewrite(path, {"version": 99}), "newer release.*Upgrade"),
        (lambda path: rewrite(path, {"model": "Future"}), "newer release"),
        (lambda path: rewrite(path, returns=None), "damaged"),
        (lambda path: rewrite(path, target_target=np.eye(2)), "damaged"),
        (lambda path: rewrite(path, target_target=None), "damaged"),
        (lambda path: path.unlink(), "no file"),
    ],
)
def test_a_bad_file_gets_a_clear_error(path, damage, message):
    damage(path)
    with pytest.raises(mg.DataError, match=message):
        mg.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def fail(stream, **arrays):
        stream.write(b"half")
        raise OSError("disk full")

    before = path.read_bytes()
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        fitted("deco").save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def edit(path, keys, value):
    with np.load(path) as archive:
        header = entry = json.loads(archive["header"].tobytes())
    for key in keys[:-1]:
        entry = entry[key]
    entry[keys[-1]] = value
    rewrite(path, header)


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (("params", "a"), -0.2),
        (("params", "b"), 1.2),
        (("params", "nu"), 1.5),
        (("params", "nu"), None),
        (("params", "g"), 0.0),
        (("margins", 0, "scale"), 0),
        (("margins", 1, "params", 4), 1.5),
        (("margins", 1, "params", 0), None),
        (("provenance", "rows"), 5000),
        (("provenance", "rows"), 3),
        (("provenance", "missing"), "guess"),
        (("options", "shrinkage"), 7),
        (("assets", 1), "A"),
        (("dates", "kind"), "integer"),
        (("converged",), None),
        (("version",), 0),
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_a_value_that_no_fit_gives_is_refused(path, keys, value, version):
    if version == 1:
        path.write_bytes((SAVED / "v1/dcc.npz").read_bytes())
        value = "AUD" if keys[0] == "assets" else value
        edit(path, ("assets", 0), "AUD")
    edit(path, keys, value)
    with pytest.raises(mg.DataError, match="damaged"):
        mg.load(path)


@pytest.mark.parametrize(
    ("array", "change"),
    [
        ("dates", lambda dates: dates[::-1]),
        ("returns", lambda values: np.where(values > 0.02, np.inf, values)),
        ("returns", lambda values: np.where(values > 0.02, np.nan, values)),
        ("target_target", lambda target: 2 - target),
        ("target_target", np.tril),
        ("target_shrinkage", lambda _: np.nan),
    ],
)
def test_an_array_that_no_fit_gives_is_refused(path, array, change):
    with np.load(path) as archive:
        changed = change(archive[array])
    rewrite(path, **{array: changed})
    with pytest.raises(mg.DataError, match="damaged"):
        mg.load(path)


def test_a_flipped_bit_is_refused_or_changes_nothing(tmp_path):
    original, path = (SAVED / "v1/sim-deco.npz").read_bytes(), tmp_path / "model.npz"
    expected = mg.load(SAVED / "v1/sim-deco.npz").forecast(2).equicorrelation
    headers = [m.start() + k for m in re.finditer(rb"\x93NUMPY|PK", original) for k in range(80)]
    rng, refused = np.random.default_rng(0), 0
    for place in rng.choice([place for place in headers if place < len(original)], 150):
        damaged = bytearray(original)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert mg.load(path).forecast(2).equicorrelation.equals(expected)
        except mg.DataError:
            refused += 1
    assert refused > 50


def test_stored_paths_are_used_only_if_they_belong_to_the_file(tmp_path):
    fit, path = fitted("ewma"), tmp_path / "model.npz"
    fit.save(path)
    assert mg.load(path).engine.known is not None
    rewrite(path, history_equicorrelation=np.zeros(fit.nobs))
    assert_allclose(mg.load(path).equicorrelation, fit.equicorrelation)
    fit.save(path)
    edit(path, ("options", "halflife"), 20)
    assert_allclose(
        mg.load(path).equicorrelation, mg.EWMA(halflife=20).fit(fit.returns).equicorrelation
    )


@pytest.mark.parametrize("file", sorted(SAVED.glob("v1/*.npz")), ids=lambda f: f.stem)
def test_a_version_1_file_is_the_same_after_saving_it_again(file, tmp_path):
    old = mg.load(file)
    old.save(tmp_path / "model.npz")
    new = mg.load(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(mg.portfolio_risk(new), mg.portfolio_risk(old), check_exact=True)
    assert new.forecast(1).volatility.equals(old.forecast(1).volatility)

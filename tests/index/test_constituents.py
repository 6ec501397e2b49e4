"""Joiners, leavers, members and groups, and what happens when something goes wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from index_cases import GROUPS, OPTIONS, constituents, ragged_panel
from mgarch_sim.engine.two_stage.engine import TwoStageEstimator
from oracles import simulate_returns

pytestmark = [
    pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning"),
    pytest.mark.filterwarnings("ignore:Dropped 1 filled-in holiday"),
]
RETURNS = simulate_returns(330, 4, seed=1)
DATES = RETURNS.index


def log_of(index, *events):
    changes = index.changes[index.changes["event"].isin(events)]
    rows = DATES.get_indexer(changes.index)
    return list(zip(rows, changes["event"], changes["asset"], strict=True))


@pytest.fixture(scope="module")
def early():
    return mg.build_index(RETURNS[:150], mg.SimilarityDECO(), **OPTIONS)


def test_assets_join_at_refits_and_leave_on_their_dates():
    index = mg.build_index(ragged_panel(), members=constituents(), **OPTIONS)
    # A holiday counts toward nothing, so the third refit comes a row later.
    assert log_of(index, "refit", "join", "leave") == [
        (120, "refit", None),
        *[(120, "join", asset) for asset in "ACDEF"],
        (150, "leave", "C"),
        (190, "refit", None),
        (190, "join", "C"),
        (210, "leave", "E"),
        (261, "refit", None),
        (261, "join", "B"),
        (261, "join", "E"),
        (285, "leave", "D"),
    ]
    assert list(index.changes["reason"][index.changes["event"] == "leave"]) == [
        "is no longer a member",
        *["has had no return for 10 rows"] * 2,
    ]
    assert_array_equal(
        index.levels["assets"], np.repeat([5, 4, 5, 4, 6, 5], [30, 40, 20, 51, 24, 45])
    )
    assert list(index.constituents) == list("ABCEF")
    assert (index.levels["fitted_through"] < index.levels.index).all()
    assert (
        index.levels["equicorrelation"][DATES[230]] == index.levels["equicorrelation"][DATES[231]]
    )


def test_levels_and_forecasts_are_means_over_the_members():
    members = pd.DataFrame(True, DATES[[0, 300]], list("ABCD")).assign(B=[True, False])
    groups = {"D": "y", "A": "x", "B": "y", "C": "x"}
    with pytest.warns(mg.DataWarning, match="the group y has only one asset"):
        index = mg.build_index(RETURNS, mg.DCC(), members=members, groups=groups)
    fit = mg.DCC().fit(RETURNS[:250]).update(RETURNS[:310])
    pd.testing.assert_frame_equal(index.groups[:50], fit.group_correlations(groups)[250:300])
    matrix = fit.correlation_matrix()
    pairs = [matrix.A.C, matrix.A.D, matrix.C.D]
    assert index.levels["equicorrelation"][DATES[309]] == pytest.approx(np.mean(pairs))
    assert_allclose(index.groups.loc[DATES[309]], [pairs[0], np.mean(pairs[1:]), np.nan])
    future = mg.build_index(RETURNS[:309], mg.DCC(), members=members).forecast(1)
    assert future.equicorrelation["mean"].item() == pytest.approx(np.mean(pairs))


def test_groups_make_a_block_model_and_a_group_may_run_out():
    returns = ragged_panel().drop(columns="B").drop(DATES[230])
    groups = GROUPS | {"E": "z", "D": "z", "F": "x"}
    del groups["C"]
    returns.iloc[200:, 3] = np.nan
    with pytest.warns(mg.DataWarning) as caught:
        index = mg.build_index(returns, mg.SimilarityDECO(groups=groups), **OPTIONS)
    assert any("no group for C, so they cannot join" in str(each.message) for each in caught)
    plain = mg.SimilarityDECO(groups={asset: groups[asset] for asset in "ADEF"})
    fit = plain.fit(returns.iloc[:120][list("ADEF")]).update(returns.iloc[:190][list("ADEF")])
    assert_allclose(index.groups[:70], fit.group_correlations(plain.groups)[120:], atol=1e-10)
    assert index.changes.loc[DATES[285], "reason"].iloc[-1] == "the group z has no asset"
    assert list(index.groups.iloc[-1].isna()) == [False, True, True]
    assert index.levels["equicorrelation"].notna().all()
    assert (120, "left out", "C") in log_of(index, "left out")


def test_a_new_column_is_no_revision_and_joins_at_the_next_refit():
    three = mg.build_index(RETURNS.iloc[:150, :3], **OPTIONS)
    longer = three.extend(RETURNS[["D"]][:150]).extend(RETURNS[150:200])
    assert_array_equal(longer.levels[:70], three.extend(RETURNS.iloc[:190, :3]).levels)
    assert log_of(longer, "join")[-1] == (190, "join", "D")
    assert_allclose(longer.fit.params, mg.SimilarityDECO().fit(RETURNS[:190]).params)
    assert len(three.levels) == 30


def test_an_absent_column_has_no_returns(early):
    with pytest.warns(mg.DataWarning, match="no column for D"):
        longer = early.extend(RETURNS.iloc[150:170, :3])
    assert log_of(longer, "leave") == [(160, "leave", "D")]


def test_an_asset_that_cannot_be_fitted_waits_for_the_next_refit():
    pegged = RETURNS[:200].assign(D=RETURNS.D.where(DATES[120] <= DATES, 0.0))
    with pytest.warns(mg.MgarchWarning) as caught:
        index = mg.build_index(pegged, window=70, **OPTIONS)
    assert any("could not use them: D; see `changes`" in str(each.message) for each in caught)
    assert index.changes[index.changes["asset"] == "D"]["reason"].tolist() == ["is constant", ""]
    assert log_of(index, "left out", "join")[-2:] == [(120, "left out", "D"), (190, "join", "D")]


def test_old_parameters_carry_on_after_a_failed_refit(early, monkeypatch):
    estimate = TwoStageEstimator.estimate

    def fail_at_190(self, job):
        if len(job.inputs.returns) == 190:
            raise np.linalg.LinAlgError("no luck")
        return estimate(self, job)

    monkeypatch.setattr(TwoStageEstimator, "estimate", fail_at_190)
    for build in (early.extend, lambda returns: mg.build_index(returns, **OPTIONS)):
        with pytest.warns(mg.MgarchWarning, match="1 refit failed.*no luck"):
            index = build(RETURNS[:270])
        expected = early.fit.update(RETURNS[:261]).equicorrelation
        assert_allclose(index.levels["equicorrelation"][:140], expected[120:260], atol=1e-10)
        assert index.changes["old_level"].iloc[-1] == pytest.approx(expected.iloc[-1])
        assert log_of(index, "failed refit") == [(190, "failed refit", None)]
        assert list(index.levels["fitted_through"].unique()) == list(DATES[[119, 259]])


def test_a_day_with_under_two_assets_has_no_level_and_the_index_recovers():
    members = pd.DataFrame(True, DATES[[0, 170, 200]], ["A", "B"]).assign(B=[True, False, True])
    with pytest.warns(mg.MgarchWarning) as caught:
        index = mg.build_index(RETURNS[:270], members=members, **OPTIONS)
    assert any("the index has only one asset" in str(each.message) for each in caught)
    assert list(120 + np.flatnonzero(index.levels["equicorrelation"].isna())) == [*range(170, 260)]
    assert log_of(index, "no level") == [(170, "no level", None)]


def test_signals_and_regressors_reach_refits_and_updates():
    returns, x = RETURNS.iloc[:200, :3], RETURNS[["D"]]
    model, series = mg.SimilarityDECO(signals=["D"]), {"signals": x.abs(), "regressors": x}
    series["variance_regressors"] = x.shift(1, fill_value=0.0).abs()
    index = mg.build_index(returns[:150], model, **series, **OPTIONS).extend(returns, **series)
    expected = model.fit(returns[:190], **series).update(returns, **series).equicorrelation
    assert_allclose(index.levels["equicorrelation"][-10:], expected[-10:], atol=1e-10)
    with pytest.raises(mg.DataError, match="Pass them as signals=frame"):
        index.extend(RETURNS.iloc[:, :3])


@pytest.mark.parametrize(
    "relabel",
    [
        lambda table: table.reset_index(drop=True),
        lambda table: table.to_period("D"),
        lambda table: table.tz_localize("Asia/Tokyo").set_axis(range(4), axis=1),
        lambda table: pd.concat({"close": table}, axis=1),
    ],
    ids=["numbered", "periods", "zoned", "tuples"],
)
def test_any_labels_survive_the_file(relabel, early, tmp_path):
    returns = relabel(RETURNS[:150])
    members = pd.DataFrame(True, returns.index[:1], returns.columns)
    index = mg.build_index(returns[:140], members=members, **OPTIONS)
    index.save(tmp_path / "index.npz")
    loaded = mg.load_index(tmp_path / "index.npz")
    pd.testing.assert_frame_equal(loaded.changes, index.changes, check_freq=False)
    levels = loaded.extend(returns).levels
    assert levels.index.equals(returns.index[120:])
    assert (levels["fitted_through"] == returns.index[119]).all()
    assert_array_equal(levels["equicorrelation"], early.levels["equicorrelation"])


def revised(change):
    returns = RETURNS[:160].copy()
    if change == "a day":
        return pd.concat([returns, returns[:1].set_axis([pd.Timestamp("2015-01-03")])])
    returns.iloc[100, 1] = np.nan if change == "a gap" else 0.05
    return returns


@pytest.mark.parametrize(
    ("returns", "members", "message"),
    [
        (revised("a value"), None, "1 revised return of B .*2015-05-21"),
        (revised("a gap"), None, "is now nan"),
        (revised("a day"), None, r"1 day that the index does not have \(2015-01-03\)"),
        (RETURNS[:160], RETURNS[130:132].assign(A=[-1, 1]) > -1, "membership of A on 1 published"),
    ],
)
def test_revised_history_is_refused_or_ignored(early, returns, members, message):
    with pytest.raises(mg.DataError, match=f"History has changed.*{message}.*keep"):
        early.extend(returns, members=members)
    with pytest.warns(mg.DataWarning, match=message):
        kept = early.extend(returns, members=members, revisions="keep")
    assert_array_equal(kept.levels, early.extend(RETURNS[:160]).levels)


ALL = pd.DataFrame(True, DATES[:1], list("ABCD"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"members": ALL.assign(Z=True)}, "members names Z, but the assets are A, B"),
        ({"members": ALL.assign(A=np.nan)}, "members has nan for A"),
        ({"members": ALL.reset_index(drop=True)}, "the same kind of date"),
        ({"members": ["A", "B"]}, "members must be a table"),
        ({"members": ~ALL}, "needs two members"),
        ({"groups": ["x", "y"]}, "groups must map"),
        ({"min_history": 330}, "min_history=330 earlier returns, and none of the 330 rows"),
        ({"start": DATES[100]}, "Start on 2015-12-17"),
        ({"start": "2030-01-01"}, "must leave at least"),
        ({"refit_every": 0}, "refit_every must"),
        ({"window": 10}, "window must"),
        ({"model": mg.SimilarityDCC()}, "Every refit of the index failed.*exactly 2 assets"),
        ({"model": mg.EWMA(), "regressors": RETURNS.A}, "takes no regressors"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        mg.build_index(RETURNS, **options)


def test_a_model_without_gaps_refuses_a_ragged_panel():
    remedy = "needs a full panel.*SimilarityDECO, CascadeDECO or CascadeCovariance"
    with pytest.raises(mg.DataError, match=f"DCC {remedy}"):
        mg.build_index(ragged_panel(), mg.DCC())
    index = mg.build_index(RETURNS[:260], mg.EWMA(), groups=dict.fromkeys("ABCD", "all"))
    with pytest.raises(mg.DataError, match=remedy):
        index.extend(RETURNS[260:].assign(Z=RETURNS.A + RETURNS.B))
    with pytest.raises(mg.DataError, match="moves A from all to x"):
        index.extend(RETURNS, groups={"A": "x"})
    with pytest.raises(mg.DataError, match="look like prices"):
        index.extend(100 + RETURNS[260:])

import itertools
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from command_line import read, run
from index_cases import GROUPS, OPTIONS, constituents, ragged_panel

RETURNS = ragged_panel().drop(ragged_panel().index[230])
RULES = "--min-history 120 --refit-every 70 --n-jobs 1"
DAILY = "index returns.csv --out daily --no-report --horizon 2"


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("index")
    RETURNS.to_csv(folder / "returns.csv")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run(f"{DAILY} {RULES} --end {RETURNS.index[185]:%F} --dist normal --first-level 2015-07-01")
    return folder


@pytest.fixture
def daily(first_run, tmp_path, monkeypatch):
    """A folder with an index, and a file with later days."""
    monkeypatch.chdir(shutil.copytree(first_run, tmp_path / "copy"))
    return Path("daily")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
def test_one_line_creates_the_index_and_extends_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"B": "<b>=B", "D": "=D()"}
    returns, members = (table.rename(columns=names) for table in (RETURNS, constituents()))
    groups = pd.Series(GROUPS, name="sector").rename(names).rename_axis("asset")
    groups.to_csv("groups.csv")
    members.astype(int).to_csv("members.csv")
    line = f"index returns.csv --out daily --groups groups.csv --members members.csv {RULES}"
    returns[:124].to_csv("returns.csv")
    assert "Added 4 days (2015-06-18 to 2015-06-23) and 1 refit." in run(f"{line} --no-report")
    returns[124:].to_csv("returns.csv")
    output = run(line)
    expected = mg.build_index(returns, groups=groups, members=members, **OPTIONS)
    levels = expected.levels["equicorrelation"]
    assert_allclose(read("daily/index.csv")["equicorrelation"], levels, atol=1e-10)
    assert_allclose(read("daily/group_correlations.csv"), expected.groups, atol=1e-10)
    assert_allclose(read("daily/forecast.csv"), expected.forecast(20).equicorrelation, atol=1e-10)
    assert list(read("daily/changes.csv")["event"]) == list(expected.changes["event"])
    assert "leave,'=D()," in Path("daily/changes.csv").read_text()
    assert f"{levels.iloc[-1]:.4f} on 2016-04-06" in output
    assert f"{levels.iloc[-1] - levels['2016-03-04']:+.4f} in 1 month" in output
    assert f"higher than {100 * np.mean(levels[:-1] < levels.iloc[-1]):.1f}%" in output
    assert "Left: C, E, =D()." in output
    page = Path("daily/report.html").read_text()
    assert "&lt;b&gt;=B" in page
    assert "<b>=B" not in page
    before = Path("daily/index.csv").read_bytes()
    assert "Added 0 days" in run("index returns.csv --out daily --no-report")
    assert Path("daily/index.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--refit-every 21", "built with --refit-every 70, and cannot change to 21"),
        ("--window 100", "built without --window"),
        ("--model cascade-deco", "--model sim-deco, and cannot change to cascade-deco"),
        ("--model sim-deco:p=2", "built with --model"),
        ("--dist t", "built with --dist normal"),
        ("--margin garch", "built with --margin"),
        ("--first-level 2015-08-03", "built with --first-level 2015-07-01"),
        ("--units percent", "built with --units decimal"),
        ("--assets A,C", "built without --assets"),
        ("--groups groups.csv", "built without --groups"),
        ("--members members.csv", "Z"),
        ("--missing drop-rows", "--missing does not apply"),
    ],
)
def test_other_options_are_refused_by_name_and_nothing_is_touched(daily, flags, message):
    pd.Series(GROUPS, name="sector").rename_axis("asset").to_csv("groups.csv")
    constituents().assign(Z=True).astype(int).to_csv("members.csv")
    before = contents(daily)
    assert message in run(f"{DAILY} {flags}", code=1)
    assert contents(daily) == before


def test_revised_history_is_refused_or_ignored(daily):
    before = contents(daily)
    RETURNS.assign(A=RETURNS.A * 1.01)[:190].to_csv("returns.csv")
    assert "with --revisions keep" in run(DAILY, code=1)
    assert contents(daily) == before
    same = f"{RULES} --model sim-deco --first-level 2015-07-01"
    assert "Added 4 days" in run(f"{DAILY} {same} --revisions keep")
    assert (daily / "index.csv").read_bytes().startswith(before["index.csv"])


def test_published_levels_are_not_overwritten_when_the_stored_index_is_lost(daily):
    (daily / "index.npz").unlink()
    before = contents(daily)
    assert "no index.npz to continue" in run(f"{DAILY} {RULES} --end 2015-08-01", code=1)
    assert contents(daily) == before


def test_an_index_without_a_pair_left_is_still_exported(daily):
    RETURNS.assign(**dict.fromkeys("BCDEF", np.nan))[186:210].to_csv("returns.csv")
    assert "has no forecast" in run("index returns.csv --out daily")
    assert np.isnan(read(daily / "index.csv")["equicorrelation"].iloc[-1])
    assert "the index has only one asset" in (daily / "changes.csv").read_text()


def killed_at_rename(command, number):
    """Whether the command came to that many renames, and was killed before the last."""
    if not (child := os.fork()):
        replace, renames = Path.replace, itertools.count(1)

        def replace_or_die(self, target):
            if next(renames) == number:
                os.kill(os.getpid(), signal.SIGKILL)
            return replace(self, target)

        try:
            Path.replace = replace_or_die
            run(command)
        finally:
            os.kill(os.getpid(), signal.SIGTERM)
    return os.WTERMSIG(os.waitpid(child, 0)[1]) == signal.SIGKILL


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_killed_run_leaves_the_old_index_or_the_new_and_the_next_finishes(daily, first_run):
    command = f"{DAILY} --end 2015-10-15 --n-jobs 1"
    run(command)
    old, new = contents(first_run / "daily"), contents(daily)
    for number in range(1, len(new) + 1):
        shutil.copytree(first_run / "daily", daily, dirs_exist_ok=True)
        assert killed_at_rename(command, number)
        assert len(mg.load_index(daily / "index.npz").levels) == (57 if number == 1 else 77)
        for name in ("index.csv", "changes.csv", "forecast.csv"):
            assert (daily / name).read_bytes() in (old[name], new[name])
        if number == 3:
            assert "Finished the files" in run(f"{command} --window 99", code=1)
        else:
            run(command)
        assert contents(daily) | {"index.npz": b""} == new | {"index.npz": b""}

"""A program written against a release keeps working."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import mgarch_sim as mg
from surface import surface

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))


def breaks(old, new):
    """Why a call that suits the arguments `old` may not suit `new`."""
    by_name = {argument[0]: argument for argument in new}
    for position, (name, kind, *default) in enumerate(old):
        if name not in by_name:
            yield f"{name} is gone"
        elif kind == "POSITIONAL_OR_KEYWORD" and new[position][:2] != [name, kind]:
            yield f"{name} has moved"
        elif default and by_name[name][2:] != default:
            yield f"{name} has another default"
    known = {argument[0] for argument in old}
    yield from (f"{a[0]} is required" for a in new if a[0] not in known and len(a) == 2)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_no_name_argument_or_flag_is_lost(release):
    old, new = json.loads(release.read_text()), surface()
    assert sorted(set(old) - set(new)) == []
    faults = {name: list(breaks(old[name], new[name])) for name in new if old.get(name)}
    assert {name: reasons for name, reasons in faults.items() if reasons} == {}


def test_a_model_has_only_its_own_options():
    assert (mg.Model.dist, mg.Model.margin) == ("t", mg.Margin())
    assert mg.DCC(dist="normal").dist == "normal"
    assert not hasattr(mg.EWMA(), "dist")
    assert not hasattr(mg.CascadeCovariance(), "margin")


def test_the_check_sees_each_kind_of_break():
    old = [["a", "POSITIONAL_OR_KEYWORD"], ["b", "KEYWORD_ONLY", "1"], ["c", "KEYWORD_ONLY", "2"]]
    new = [["z", "POSITIONAL_OR_KEYWORD"], old[0], ["b", "KEYWORD_ONLY", "0"]]
    expected = ["a has moved", "b has another default", "c is gone", "z is required"]
    assert list(breaks(old, new)) == expected


def test_names_load_on_first_use():
    program = (
        "import sys, mgarch_sim as mg\n"
        "assert not {'numba', 'numpy', 'pandas'} & set(sys.modules)\n"
        "assert mg.model.result.FitResult is mg.FitResult and mg.report.plots is mg.plots\n"
        "assert mg.evaluation.ranking.BacktestResult is mg.BacktestResult\n"
        "assert not {'arch', 'matplotlib', 'sklearn', 'statsmodels'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", program], check=True)

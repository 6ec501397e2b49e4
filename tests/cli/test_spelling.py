import re
from pathlib import Path

import numpy as np
import pytest

from command_line import PRICES, RETURNS, run
from mgarch_sim.cli.spelling import Spelling

FLAGS = "input assets day_first drop_unusable header_row separator model margin method missing"


def translate(message, flags=FLAGS, names=()):
    spelling = Spelling(set(flags.split()))
    spelling.model_options["halflife"] = "ewma"
    spelling.protect(names)
    return spelling.translate(message)


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ('Pass input="levels".', "Pass --input levels."),
        ("Pass day_first=True or day_first=False.", "Pass --day-first or --no-day-first."),
        ("Check header_row=2, or assets=....", "Check --header-row 2, or --assets."),
        ('As in separator=";".', 'As in --separator ";".'),
        ('Check assets="$x y".', "Check --assets '$x y'."),
        ('Use missing="a" or "b", or c.', "Use --missing a or --missing b, or c."),
        ('Use Margin(vol="garch", o=1).', "Use --margin garch:o=1."),
        ('Use Margin(mean="ar").', "Use --margin egarch:mean=ar."),
        ('Add it: DCC(shrinkage="ledoit-wolf").', "Add it: --model dcc:shrinkage=ledoit-wolf."),
        (
            "A model such as SimilarityDECO or DCC.",
            "A model such as --model sim-deco or --model dcc.",
        ),
        ("With halflife=5, no.", "With --model ewma:halflife=5, no."),
        ("header_row must be whole.", "--header-row must be whole."),
        ("Use interval='bootstrap'.", "Use interval='bootstrap' (in Python)."),
    ],
)
def test_options_become_flags(python, command):
    assert translate(python) == command


def test_a_flag_of_another_command_says_so():
    assert translate("Use DCC.", flags="out") == "Use --model dcc (an option of fit)."


@pytest.mark.parametrize(
    "message",
    [
        "3 assets: DCC, CCC, EWMA.",
        "DCC is constant.",
        "data/header_row=2/x.csv: empty.",
        "header_row=2/x.csv: empty.",
        "header_row=2.csv: empty.",
        "The cell is 'a header_row=2'.",
        "DCC(method='composite') takes no gaps.",
        'The assets are EUR=X, my input="x" and B.',
    ],
)
def test_users_names_are_left_alone(message):
    assert translate(message, names=['my input="x"', Path("header_row=2.csv")]) == message


@pytest.mark.parametrize(
    ("table", "command", "flag"),
    [
        (PRICES - 50, "describe --input prices", "--input levels"),
        (PRICES.assign(D=5.0), "fit --no-report", "--drop-unusable"),
        (PRICES.assign(D=5.0), "test --draws 19", "--drop-unusable"),
        (PRICES.assign(A=PRICES.A.iloc[5:]), "compare --model ewma", "--missing drop-rows"),
        (PRICES.assign(A=PRICES.A.iloc[5:]), "compare --model ewma", "--missing drop-assets"),
        (PRICES.assign(A=PRICES.A.iloc[5:]), "fit --no-report --model ewma", "--model sim-deco"),
        (PRICES, "fit --no-report --model sim-dcc", "--model sim-deco"),
        (PRICES.assign(A=PRICES.A[::5]), "describe", "--calendar shared"),
        (RETURNS[:2].set_axis(["01/02/2020", "03/04/2020"]), "describe", "--no-day-first"),
        (np.exp(RETURNS), "describe", "--input prices"),
    ],
)
def test_the_flag_that_a_message_offers_works(table, command, flag):
    table.to_csv("table.csv")
    first = run(f"{command} table.csv --quiet", code=int(flag != "--calendar shared"))
    assert first.count(flag) >= 1
    assert not re.search(r"\w=[\"A-Z.]|in Python|\(s\)", first)
    assert flag not in run(f"{command} table.csv --quiet {flag}")


def test_the_report_spells_flags_too():
    run("fit prices.csv --model ewma:halflife=2 --horizon 1")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "a guess that --input overrides" in page
    assert "input=..." not in page

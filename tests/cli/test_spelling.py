import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from command_line import PRICES, RETURNS, run
from mgarch_sim.cli.spelling import Spelling
from mgarch_sim.common.messages import FRAME, call, option, python_or_cli, template, without_advice

FLAGS = (
    "input assets day_first drop_unusable header_row separator model margin method missing signals"
)


def translate(message, flags=FLAGS):
    spelling = Spelling(set(flags.split()))
    spelling.model_options["halflife"] = "ewma"
    return spelling.translate(message)


@pytest.mark.parametrize(
    ("message", "python", "command"),
    [
        (option("input", "levels"), 'input="levels"', "--input levels"),
        (
            option("day_first", True, False),
            "day_first=True or False",
            "--day-first or --no-day-first",
        ),
        (option("header_row"), "header_row", "--header-row"),
        (option("separator", ";"), 'separator=";"', '--separator ";"'),
        (option("assets", "$x y"), 'assets="$x y"', "--assets '$x y'"),
        (option("signals", FRAME), "signals=frame", "--signals FILE"),
        (option("halflife", 5), "halflife=5", "--model ewma:halflife=5"),
        (option("rails", False), "rails=False", "rails=false"),
        (option("interval", "exact"), 'interval="exact"', 'interval="exact" (in Python)'),
        (call("Margin", vol="garch", o=1), 'Margin(vol="garch", o=1)', "--margin garch:o=1"),
        (call("Margin", lags=[1, 5]), "Margin(lags=[1, 5])", "--margin egarch:lags=1+5"),
        (call("DCC", corrected=True), "DCC(corrected=True)", "--model dcc:corrected=true"),
        (python_or_cli("f(x)", "use " + call("CCC")), "f(x)", "use --model ccc"),
        (
            template("{input:levels}, {assets} or {header_row}: {x!s}", header_row=2, x="{y}"),
            'input="levels", assets=... or header_row=2: {y}',
            "--input levels, --assets or --header-row 2: {y}",
        ),
    ],
)
def test_each_front_end_spells_an_option_its_own_way(message, python, command):
    assert message == python
    from_a_worker = pickle.loads(pickle.dumps(ValueError("Try " + message + ".")))
    assert translate(str(from_a_worker)) == f"Try {command}."


def test_a_flag_of_another_command_says_so():
    assert translate(call("DCC"), flags="out") == "--model dcc (an option of fit)"


def test_names_that_look_like_options_are_left_alone():
    names = 'header_row=2.csv: use DCC, EUR=X or my input="x". '
    assert translate(names + option("input", "x")) == names + "--input x"


def test_advice_can_be_left_out():
    message = template("{sheet} is empty. Pass {sheet:B}. Or add rows. Check {assets}.")
    assert without_advice(message) == "sheet=... is empty. Or add rows."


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

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from command_line import PRICES, RETURNS, read, run, warnings_in
from mgarch_sim.cli import output


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_tables_on_request(kind):
    Path("groups.csv").write_text("A,x\nB,y\nC,x\n")
    flags = f"--covariance --volatility --pairwise --groups groups.csv --latex --format {kind}"
    run(f"fit prices.csv --no-report --model dcc --horizon 4 --step 2 {flags}")

    def table(name, folder="out"):
        return (read if kind == "csv" else pd.read_parquet)(f"{folder}/{name}.{kind}")

    fit = mg.load("out/model.npz")
    steps = [fit.forecast(4).covariance_matrix(h) for h in range(1, 5)]
    assert_allclose(table("forecast_covariance"), steps[1])
    assert_allclose(table("forecast_total_covariance"), sum(steps))
    assert_allclose(table("volatility"), fit.conditional_volatility)
    pairs, groups = table("pairwise_correlations"), table("group_correlations")
    assert_allclose(pairs["B, C"], fit.correlation("B", "C"))
    assert_allclose(groups["x, x"], pairs["A, C"])
    assert_allclose(groups["x, y"], (pairs["A, B"] + pairs["B, C"]) / 2)
    assert Path("out/group_correlations.png").read_bytes().startswith(b"\x89PNG")
    assert r"\toprule" in Path("out/summary.tex").read_text()
    run(f"forecast out --horizon 4 --covariance --format {kind} --out ahead")
    assert_allclose(table("forecast_covariance", "ahead"), steps[3])


def test_margins_have_their_errors_after_their_parameters():
    run("fit prices.csv --no-report")
    table, margins = read("out/margins.csv"), mg.load("out/model.npz").margins
    names = ["mu", "omega", "alpha[1]", "gamma[1]", "beta[1]"]
    assert list(table) == names + [f"{name}_std_error" for name in names]
    assert_allclose(table, np.hstack([margins.params, margins.std_errors]))


def test_a_file_that_an_update_leaves_behind_is_named():
    run("fit prices.csv --no-report --model ewma --end 2016 --volatility")
    (warning,) = warnings_in(run("update out prices.csv --no-report --end 2017-02"))
    assert "volatility.csv" in warning
    assert not warnings_in(run("update out prices.csv --no-report --volatility"))
    assert len(read("out/volatility.csv")) == len(RETURNS)


def formulas(folder):
    """The cells that a spreadsheet would run, and those that it would keep as text."""
    cells = [
        cell
        for path in Path(folder).glob("*.csv")
        for row in csv.reader(path.read_text().splitlines())
        for cell in row
    ]
    return [[cell for cell in cells if cell.startswith(start)] for start in ("=", "'=")]


def test_a_formula_in_a_name_stays_text():
    PRICES.rename(columns={"A": "=1+1"}).to_csv("prices.csv")
    Path("groups.csv").write_text("=1+1,=2\nB,=2\nC,y\n")
    run("fit prices.csv --no-report --covariance --volatility --pairwise --groups groups.csv")
    live, text = formulas("out")
    assert not live
    assert {"'=1+1", "'=1+1, B", "'=2, y"} <= set(text)


def test_two_level_names_stay_text():
    columns = pd.MultiIndex.from_product([["=top"], ["=a", "b", "c"]], names=["=field", "=ticker"])
    mg.EWMA().fit(RETURNS.set_axis(columns, axis=1)).save("model.npz")
    run("forecast model.npz --covariance --horizon 1 --out out")
    live, text = formulas("out")
    assert not live
    assert {"'=top", "'=a", "'=field", "'=ticker"} <= set(text)


def test_numbers_are_written_as_pandas_writes_them(monkeypatch):
    monkeypatch.setattr(output, "_CELLS_AT_ONCE", 10)
    table = RETURNS.iloc[:9].assign(D=[1, 1, np.nan, 1e-7, np.inf, 1e22, 0.1, 0.1, 1 / 3])
    output.write_files(Path("out"), {"table.csv": table, "empty.csv": table.iloc[:0]})
    assert Path("out/table.csv").read_text() == table.to_csv(lineterminator="\n")
    assert Path("out/empty.csv").read_text() == table.iloc[:0].to_csv(lineterminator="\n")

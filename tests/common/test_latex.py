import numpy as np
import pandas as pd
import pytest

from mgarch_sim.common.latex import table_to_latex
from mgarch_sim.common.tables import Table


def test_a_table_has_its_rules_alignment_and_caption():
    frame = pd.DataFrame(
        {"n_obs": [250, 3], "mean": [0.012345, np.nan], "note": ["5%", None]},
        index=pd.Index(["S&P", "^VIX"], name="asset"),
    )
    assert table_to_latex(frame, "A & B").splitlines() == [
        r"\begin{table}",
        r"\centering",
        r"\caption{A \& B}",
        r"\begin{tabular}{lrrl}",
        r"\toprule",
        r"asset & n\_obs & mean & note \\",
        r"\midrule",
        r"S\&P & 250 & 0.01235 & 5\% \\",
        r"\textasciicircum{}VIX & 3 &  &  \\",
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]


@pytest.mark.parametrize(
    ("value", "decimals", "spelled"),
    [
        (-12345.678, None, "$-$12345.7"),
        (0.99996, None, "1.000"),
        (1.5e-12, None, r"$1.500 \times 10^{-12}$"),
        (0.0, None, "0"),
        (-np.inf, None, r"$-$$\infty$"),
        (-0.004, 2, "0.00"),
        (12.345, 1, "12.3"),
        (True, None, "True"),
        (pd.Timestamp("2020-01-02"), None, "2020-01-02"),
        (r"\input{x}", None, r"\textbackslash{}input\{x\}"),
        ("[a]\n\nb", None, "{[}a{]}  b"),
    ],
)
def test_cells_are_spelled_for_print(value, decimals, spelled):
    text = table_to_latex(pd.DataFrame({"x": [value]}, index=["row"]), decimals=decimals)
    assert rf"row & {spelled} \\" in text.splitlines()


def test_levels_of_labels_get_rows_and_columns_of_their_own():
    labels = pd.MultiIndex.from_tuples([("a", "x_1"), ("a", "x_2")])
    lines = table_to_latex(pd.DataFrame([[1, 2], [3, 4]], labels, labels)).splitlines()
    assert lines[0] == r"\begin{tabular}{llrr}"
    assert lines[2:4] == [r" &  & a & a \\", r" &  & x\_1 & x\_2 \\"]
    assert lines[6] == r"a & x\_2 & 3 & 4 \\"


@pytest.mark.parametrize(
    "options", [{}, {"label": "t"}, {"label": "t", "float_format": "%.1f"}, {"index": False}]
)
def test_a_caption_is_escaped_and_notes_are_kept_whatever_the_options(options):
    table = Table({"x": [1.0]})
    table.attrs["notes"] = ["At 5%."]
    text = table.round(2).to_latex(caption="S&P 500, 5%", **options)
    assert r"\caption{S\&P 500, 5\%}" in text
    assert r"At 5\%." in text
    assert (r"\label{t}" in text) == ("label" in options)


def test_a_short_caption_is_escaped_too_unless_raw_text_is_asked_for():
    table = Table({"x": [1.0]})
    assert r"\caption[5\%]{S\&P}" in table.to_latex(caption=("S&P", "5%"))
    assert r"\caption{$\rho$}" in table.to_latex(caption=r"$\rho$", escape=False)
    with pytest.raises(ValueError, match="label must"):
        table.to_latex(label=r"}\input{x")

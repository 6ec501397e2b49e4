"""The same work under this code and under the last release, to catch a slowdown.

python benchmarks/release.py [commands] [fits] [cascade_463]

Run it on an idle machine. MGARCH_SIM_RELEASED names another git revision to compare with.
"""

import sys

import numpy as np
import pandas as pd

from support import complete_since, panel, print_markdown
from timing import (
    CHECKOUT,
    first_and_second_run,
    kernel_cache,
    released,
    run_python,
    scratch,
    sp500_command,
)


def since_release(measure, repeats):
    """The best of alternating runs. `measure` takes the folder of the code."""
    runs = [(measure(CHECKOUT), measure(released())) for _ in range(repeats)]
    now, then = np.min(runs, axis=0)
    return {"Now, s": f"{now:.3f}", "Released, s": f"{then:.3f}", "Ratio": f"{then / now:.2f}"}


def commands():
    demo = since_release(lambda code: first_and_second_run("sim-deco", code)[0], 5)
    yield "make demo's fit with an empty cache", demo
    yield "mgarch-sim fit, the ragged S&P 500 file", since_release(sp500_command, 3)


TIMED_SCRIPT = """
import sys, timeit, warnings, pandas as pd, mgarch_sim as mg
warnings.simplefilter("ignore")
r, GJR = pd.read_parquet(sys.argv[1]), mg.Margin(vol="garch", o=1)
{setup}
print(min(timeit.repeat(lambda: {work}, number=1, repeat={repeats})))
"""


def script_since_release(returns, work, setup="", repeats=5, rounds=3):
    returns.to_parquet(path := scratch() / "returns.parquet")
    script = TIMED_SCRIPT.format(setup=setup, work=work, repeats=repeats)

    def measure(code):
        return float(run_python("-c", script, path, code=code, kernels=kernel_cache(code)))

    return since_release(measure, rounds)


def fits():
    nine, dow, wide = panel("nine"), panel("dow"), complete_since(2014)
    student = 'mg.Margin(vol="garch", o=1, dist="t")'
    for returns, work, repeats in (
        (nine, 'mg.DCC(dist="normal").fit(r).std_errors', 9),
        (dow, 'mg.DCC(dist="normal").fit(r).std_errors', 5),
        (dow, 'mg.DCC(dist="normal", margin=GJR).fit(r).loglikelihood', 5),
        (wide, 'mg.DCC(dist="normal", method="composite", margin=GJR).fit(r)', 5),
        (wide, 'mg.SimilarityDECO(dist="normal").fit(r).loglikelihood', 5),
        (wide, "mg.DECO().fit(r).loglikelihood", 2),
        (dow.iloc[:, :5], f"mg.CopulaDCC(margin={student}).fit(r).loglikelihood", 9),
        (nine, "mg.GOGARCH().fit(r).loglikelihood", 9),
        (dow, "mg.CascadeCovariance().fit(r).loglikelihood", 4),
        (dow.iloc[:, :5], 'mg.BEKK(dist="normal").fit(r).std_errors', 2),
    ):
        label = f"{work}, {returns.shape[1]} assets"
        yield label, script_since_release(returns, work, repeats=repeats)
    update, setup = "fit.update(r[-1:]).equicorrelation", "fit = mg.SimilarityDECO().fit(r[:-1])"
    yield "A one-day update, 463 stocks", script_since_release(wide, update, setup, 9)


def cascade_463():
    work, setup = "mg.CascadeCovariance().fit(r)", "mg.CascadeCovariance().fit(r.iloc[:300, :120])"
    yield (
        "CascadeCovariance, 463 stocks",
        script_since_release(complete_since(2014), work, setup, repeats=1, rounds=1),
    )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (commands, fits, cascade_463)}
    for name in sys.argv[1:] or tables:
        print_markdown(pd.DataFrame(dict(tables[name]())).T.rename_axis("Work"))

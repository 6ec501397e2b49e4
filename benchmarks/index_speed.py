"""The cost of a point-in-time index of the S&P 500 stocks, against that of one fit.

python benchmarks/index_speed.py [N_JOBS]
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

import mgarch_sim as mg
from support import panel, print_markdown


def timed(function, repeats=1):
    """The result, and the least wall and CPU seconds. The latter leave out worker processes."""
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = function()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    return result, pd.DataFrame(times, columns=["wall", "CPU"]).min()


def main(n_jobs=None):
    warnings.simplefilter("ignore", mg.MgarchWarning)
    returns, model, rows = panel("sp500"), mg.SimilarityDECO(), {}
    _, rows["One fit"] = timed(lambda: model.fit(returns, drop_unusable=True, n_jobs=n_jobs), 2)
    index, built = timed(lambda: mg.build_index(returns[:-1], n_jobs=n_jobs))
    refits = index.changes[index.changes["event"] == "refit"]
    rows[f"The index, with {len(refits)} refits"] = built
    rows["The same, in fits"] = built / rows["One fit"]
    _, rows["A day added in memory"] = timed(lambda: index.extend(returns[-1:]), 3)
    with tempfile.TemporaryDirectory() as folder:
        old, new = Path(folder, "old.npz"), Path(folder, "new.npz")
        index.save(old)
        for label, given in (("its own row", returns[-1:]), ("the whole panel", returns)):
            _, rows[f"Load, add a day from {label}, save"] = timed(
                lambda given=given: mg.load_index(old).extend(given).save(new), 3
            )
        size = new.stat().st_size
    print_markdown(pd.DataFrame(rows).T.round(2).rename_axis("Seconds"))
    print(f"The file has {size / 1e6:.1f} MB, and the returns {returns.size * 8 / 1e6:.1f} MB.")
    jumps = (refits["new_level"] - refits["old_level"]).abs()
    print(f"A refit moves the level by {jumps.median():.4f} (median), {jumps.max():.4f} at most.")
    print(index.changes["event"].value_counts().to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

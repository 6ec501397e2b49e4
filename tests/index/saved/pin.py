"""Pin a saved index in the current format, with its levels and those of five more days.

A file that exists is left alone: that of a release must never change.
"""

import warnings
from pathlib import Path

import pandas as pd

import mgarch_sim as mg
from mgarch_sim.engine.storage import FORMAT_VERSION

warnings.simplefilter("ignore", mg.MgarchWarning)
if not (path := Path(__file__).parent / f"v{FORMAT_VERSION}.npz").exists():
    groups = {"USD": "Major", "GBP": "Major"} | dict.fromkeys(["AUD", "NZD", "CAD"], "Commodity")
    returns = mg.sample_returns()[list(groups)]
    members = pd.DataFrame(True, returns.index[[0, 155]], list(groups)).assign(CAD=[True, False])
    options = {"min_history": 150, "refit_every": 20, "groups": groups, "members": members}
    mg.build_index(returns[:160], **options).save(path)
    longer = mg.load_index(path).extend(returns[:165])
    by_pair = longer.groups.set_axis(map(", ".join, longer.groups), axis=1)
    longer.levels.iloc[:, :2].join(by_pair).to_csv(path.with_suffix(".csv"), lineterminator="\n")

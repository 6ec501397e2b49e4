"""Pin a saved file of each model that has none in the current format, with its numbers.

Files that exist are left alone: those of a release must never change.
"""

import json
import warnings
from pathlib import Path

import mgarch_sim as mg
from mgarch_sim.engine.storage import FORMAT_VERSION
from mgarch_sim.model.catalog import MODELS

warnings.simplefilter("ignore", mg.MgarchWarning)
folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
folder.mkdir(exist_ok=True)
listing = folder / "expected.json"
expected = json.loads(listing.read_text()) if listing.exists() else {}
for name, entry in MODELS.items():
    if not (path := folder / f"{name}.npz").exists():
        returns = mg.sample_returns().iloc[:260, : 2 if name == "sim-dcc" else 3]
        fit = entry.load()(**entry.options).fit(returns.iloc[:250]).update(returns)
        fit.save(path)
        expected[name] = {
            "params": fit.params.to_dict(),
            "loglikelihood": fit.loglikelihood,
            "index": fit.equicorrelation.iloc[[0, 100, -1]].tolist(),
            "next_covariance": fit.forecast(1).covariance_matrix().to_numpy().tolist(),
        }
lines = (f"{json.dumps(name)}: {json.dumps(numbers)}" for name, numbers in expected.items())
listing.write_text("{\n" + ",\n".join(lines) + "\n}\n")

"""Draw the picture in the README: python docs/draw_index.py"""

from pathlib import Path

import mgarch_sim as mg

ax = mg.SimilarityDECO().fit(mg.sample_returns()).plot()
ax.set_title("Equicorrelation index of ten currencies against the euro")
ax.figure.set_size_inches(9, 2.8)
ax.figure.savefig(Path(__file__).with_name("index.png"), dpi=100)

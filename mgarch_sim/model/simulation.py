"""A simulated path, labelled."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from mgarch_sim.engine.simulation import Walk
from mgarch_sim.model.labels import locate_pair


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """One simulated path, indexed by step.

    Attributes
    ----------
    returns, volatility, std_resid : DataFrame
    equicorrelation : Series
    """

    returns: pd.DataFrame
    volatility: pd.DataFrame
    std_resid: pd.DataFrame
    equicorrelation: pd.Series
    _walk: Walk

    def __repr__(self) -> str:
        return "<Simulation of {} days and {} assets>".format(*self.returns.shape)

    def correlation(self, first: Hashable, second: Hashable) -> pd.Series:
        """The true conditional correlation of two assets."""
        path = self._walk.correlation(locate_pair(self._walk.assets, first, second))
        return pd.Series(path, self.equicorrelation.index, name=f"{first}, {second}")


def label_walk(walk: Walk) -> Simulation:
    *by_asset, index = walk.days()
    steps = pd.RangeIndex(1, len(index) + 1, name="step")
    returns, volatility, z = (pd.DataFrame(v, steps, walk.assets, copy=False) for v in by_asset)
    return Simulation(returns, volatility, z, pd.Series(index, steps, name="equicorrelation"), walk)

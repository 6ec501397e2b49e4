"""A simulated path, labelled."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mgarch_sim.engine.simulation import SimulatedPath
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
    _path: SimulatedPath

    def __repr__(self) -> str:
        return "<Simulation of {} days and {} assets>".format(*self.returns.shape)

    def correlation(self, first: Hashable, second: Hashable) -> pd.Series:
        """The true conditional correlation of two assets."""
        pair = locate_pair(self._path.assets, first, second)
        path = self._path.days(pair).equicorrelation
        path[self.returns.iloc[:, list(pair)].isna().any(axis=1)] = np.nan
        return pd.Series(path, self.equicorrelation.index, name=f"{first}, {second}")


def label_simulation(path: SimulatedPath) -> Simulation:
    *by_asset, index = path.days()
    steps = pd.RangeIndex(1, len(index) + 1, name="step")
    returns, volatility, z = (pd.DataFrame(v, steps, path.assets, copy=False) for v in by_asset)
    return Simulation(returns, volatility, z, pd.Series(index, steps, name="equicorrelation"), path)

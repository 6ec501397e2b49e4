"""The cascade model of the whole covariance matrix."""

from dataclasses import dataclass
from typing import Any, Self

from mgarch_sim.common.errors import check_choice
from mgarch_sim.covariance.cascade.recursion import CascadeRecursion
from mgarch_sim.engine.interface import Estimator
from mgarch_sim.engine.one_stage import OneStageEstimator
from mgarch_sim.model.base import Model


@dataclass(frozen=True, kw_only=True, repr=False)
class CascadeCovariance(Model):
    """Volatilities and correlations as mixtures of fixed-speed averages of past returns.

    The weights are shared by all assets, so there are 13 parameters and `nu` however many assets
    there are. The market direction and the rest each have a fast scale, which carries a shock to
    all assets at once. The model takes gaps, and more assets than days. It has no margins.

    Beyond one step, a point forecast iterates the expected absolute return. It is up to about
    20% below the standard deviation of `scenarios`, so use `horizon_risk` for risk over days.

    Parameters
    ----------
    dist : {"t", "normal"}
        The joint distribution of the returns. "t" adds the parameter `nu`.
    mean : {"zero", "constant"}
        "constant" takes out each asset's mean over the estimation sample.
    target : {"auto", "market", "tree"}
        What the correlations are shrunk toward: one market factor, or that and a hierarchy of
        clusters, which keeps close pairs close. "auto" is "tree" for more than 30 assets.
    """

    dist: str = "t"
    mean: str = "zero"
    target: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("mean", self.mean, ("zero", "constant"))
        check_choice("target", self.target, ("auto", "market", "tree"))

    @classmethod
    def from_record(cls, options: dict[str, Any]) -> Self:
        # Files from before the option existed were filtered with the market target.
        return super().from_record({"target": "market"} | options)

    @property
    def estimator(self) -> Estimator:
        recursion = CascadeRecursion(self.dist, self.mean == "constant", self.target)
        return OneStageEstimator(self.name, recursion)

"""The copula model: its options and its documentation."""

from dataclasses import dataclass
from typing import Any

from mgarch_sim.copula.engine import CopulaEstimator
from mgarch_sim.copula.kendall import Kendall
from mgarch_sim.dynamics.dcc.recursion import DCCRecursion
from mgarch_sim.engine.interface import Estimator
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.base import Model


@dataclass(frozen=True, kw_only=True, repr=False)
class CopulaDCC(Model):
    """Margins with their own tails and skew, joined by a copula whose correlations follow `DCC`.

    Each margin's distribution turns its residual into a probability, and DCC runs on the normal or
    unit-variance t quantiles of those. The correlations reported are the copula's, so covariances
    are approximate. A portfolio's value at risk and expected shortfall are simulated.

    Parameters
    ----------
    dist : {"t", "normal"}
        The copula. "t" adds the parameter `nu`, and makes extreme returns come together.
    margin : Margin, BestMargin, or a mapping from asset to either
        Each asset's mean, volatility and distribution. The default is a Student-t EGARCH. A margin
        of your own should name its distribution too, as in ``Margin(vol="garch", dist="skewt")``.
    asymmetric : bool
        As for `DCC`.
    constant : bool
        Hold the correlations at sin(pi tau / 2), from Kendall's tau of the residuals.
    """

    dist: str = "t"
    margin: Any = Margin(dist="t")  # noqa: RUF009
    asymmetric: bool = False
    constant: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.constant and self.asymmetric:
            raise ValueError("A constant copula has no asymmetric form. Choose one of the two.")

    @property
    def estimator(self) -> Estimator:
        recursion = Kendall() if self.constant else DCCRecursion(asymmetric=self.asymmetric)
        return CopulaEstimator(self.name, recursion, self.dist, self.margin)

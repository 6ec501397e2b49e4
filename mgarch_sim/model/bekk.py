"""The BEKK model."""

from dataclasses import dataclass

from mgarch_sim.common.errors import check_choice
from mgarch_sim.covariance.bekk.recursion import BekkRecursion
from mgarch_sim.covariance.bekk.search import STRUCTURES
from mgarch_sim.engine.interface import Estimator
from mgarch_sim.engine.one_stage import OneStageEstimator
from mgarch_sim.model.base import Model


@dataclass(frozen=True, kw_only=True, repr=False)
class BEKK(Model):
    """Engle and Kroner's model of the whole covariance matrix. With e the last residual::

        H[t] = C C' + A' e e' A + B' H[t-1] B

    C is lower triangular, and H starts at the sample's mean of e e'. The parameters are in the
    units of the returns and are named by position, as `C[1,0]`. `A[i,j]` and `B[i,j]` carry asset
    i's shocks and variance into asset j's variance. Fits are stationary.

    Parameters
    ----------
    structure : {"full", "diagonal", "scalar"}
        That of A and B. The full model takes up to 10 assets and has `spillover_tests`; the others
        take up to 30. The scalar model is ``C C' + a e e' + b H[t-1]``.
    asymmetric : bool
        Add ``G' m m' G``, or ``g m m'``, with m = min(e, 0), after Kroner and Ng.
    dist : {"t", "normal"}
        The joint distribution of the residuals.
    mean : {"constant", "zero"}
        The constant is the sample mean.
    """

    structure: str = "full"
    asymmetric: bool = False
    dist: str = "t"
    mean: str = "constant"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("structure", self.structure, STRUCTURES)
        check_choice("mean", self.mean, ("constant", "zero"))

    @property
    def estimator(self) -> Estimator:
        recursion = BekkRecursion(
            self.structure, self.asymmetric, self.dist == "t", self.mean == "constant"
        )
        return OneStageEstimator(self.name, recursion)

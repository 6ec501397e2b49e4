"""The model of independent factors: its options and its documentation."""

from dataclasses import dataclass
from typing import Any

from mgarch_sim.common.messages import call
from mgarch_sim.engine.interface import Estimator
from mgarch_sim.gogarch.engine import FACTOR_MARGIN, FactorEstimator
from mgarch_sim.margins.choice import MarginByAsset, candidates_of
from mgarch_sim.model.base import Model


@dataclass(frozen=True, kw_only=True, repr=False)
class GOGARCH(Model):
    """Van der Weide's generalized orthogonal GARCH, with independent factors from FastICA::

        r[t] = mean + A f[t],    H[t] = A diag(h[t]) A'

    There are as many factors as assets, at most 100. A result's `margins` are those of the factors,
    its summary prints the mean and A, and its `params` are empty. `simulate` takes the factors'
    parameters as `margin_params`, and for A the symmetric root of `correlation`, times 0.013.

    Parameters
    ----------
    margin : Margin or BestMargin
        The model of each factor, with a zero or constant mean. The default is a zero-mean Gaussian
        GARCH(1,1). With other distributions, portfolio risk is simulated and `covar` is refused.
    """

    margin: Any = FACTOR_MARGIN

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.margin, MarginByAsset):
            raise ValueError(
                "The margin of GOGARCH is that of its factors, not of an asset. Give one Margin or "
                "a BestMargin, or use " + call("CopulaDCC") + "."
            )
        if any(spec.mean not in ("zero", "constant") for spec in candidates_of(self.margin)):
            raise ValueError(
                "The factors of GOGARCH take no lags in their mean. Use "
                + call("Margin", mean="zero")
                + ", or a model such as "
                + call("DCC")
                + "."
            )

    @property
    def estimator(self) -> Estimator:
        return FactorEstimator(self.name, self.margin)

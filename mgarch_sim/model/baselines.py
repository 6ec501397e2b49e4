"""The moving averages that practitioners use, as models."""

from dataclasses import dataclass

from mgarch_sim.common.errors import check_count
from mgarch_sim.covariance.ewma import EwmaRecursion
from mgarch_sim.covariance.rolling import RollingRecursion
from mgarch_sim.engine.interface import Estimator
from mgarch_sim.engine.one_stage import OneStageEstimator
from mgarch_sim.model.base import Model
from mgarch_sim.model.specification import check_number, check_shrinkage


@dataclass(frozen=True, kw_only=True, repr=False)
class EWMA(Model):
    """The exponentially weighted covariance. With d = 2^(-1 / halflife)::

        H[t] = d H[t-1] + (1 - d) r r'[t-1]

    Returns are Gaussian with a zero mean, and forecasts are flat. H starts at the second moment of
    the first 60 rows, with its correlations halved if there are over 30 assets.

    Parameters
    ----------
    halflife : float
        In rows. RiskMetrics' decay of 0.94 is a half-life of 11.2.
    volatility_halflife : float, optional
        Smooth the variances at this speed, and the correlations of the returns so standardized at
        `halflife`.
    """

    halflife: float = 125
    volatility_halflife: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("halflife", self.halflife)
        if self.volatility_halflife is not None:
            check_number("volatility_halflife", self.volatility_halflife)

    @property
    def estimator(self) -> Estimator:
        return OneStageEstimator(self.name, EwmaRecursion(self.halflife, self.volatility_halflife))


@dataclass(frozen=True, kw_only=True, repr=False)
class SampleCovariance(Model):
    """The mean of r r' over the last `window` rows, or over all earlier rows while there are fewer.

    Returns are Gaussian with a zero mean, and forecasts are flat. The first 60 rows all use the
    second moment of those rows. Without shrinkage, that initial span is at least 2n rows for n
    assets.

    Parameters
    ----------
    window : int
    shrinkage : float, "ledoit-wolf" or "nonlinear"
        How far the correlations are moved toward their mean. "ledoit-wolf" estimates that from
        each window, as in Ledoit and Wolf, "Honey, I Shrunk the Sample Covariance Matrix".
        "nonlinear" shrinks each eigenvalue instead, as in their "Quadratic Shrinkage for Large
        Covariance Matrices". It costs an eigendecomposition a day.
    """

    window: int = 1260
    shrinkage: float | str = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("window", self.window, minimum=3)
        check_shrinkage(self.shrinkage, ("ledoit-wolf", "nonlinear"))

    @property
    def estimator(self) -> Estimator:
        return OneStageEstimator(self.name, RollingRecursion(self.window, self.shrinkage))

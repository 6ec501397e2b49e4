"""Any model as a covariance estimator for skfolio's optimizers."""

from typing import Any, Self

import pandas as pd

from mgarch_sim.common.errors import check_count
from mgarch_sim.model.base import Model

try:
    from skfolio.moments import BaseCovariance
except ModuleNotFoundError as error:
    if (error.name or "").partition(".")[0] != "skfolio":
        raise
    raise ModuleNotFoundError(
        'mgarch_sim.skfolio needs skfolio. Install it with: pip install "mgarch_sim[skfolio]"',
        name="skfolio",
    ) from None

from sklearn.utils.validation import validate_data

__all__ = ["ForecastCovariance"]


class ForecastCovariance(BaseCovariance):
    """The mean daily covariance that a model forecasts for the next `horizon` rows.

    Parameters
    ----------
    model : Model
        Such as ``CascadeCovariance()``. It is estimated anew by every `fit`.
    horizon : int
        The rows for which the portfolio will be held.

    Attributes
    ----------
    covariance_ : ndarray
        Assets by assets, in the order and the units of the returns.
    result_ : FitResult
        The fitted model.
    """

    def __init__(self, model: Model, horizon: int = 21) -> None:
        super().__init__()
        self.model = model
        self.horizon = horizon

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the model on `X`, dates by assets, and forecast from its last row."""
        if not isinstance(self.model, Model):
            raise TypeError(f"model must be a model like CascadeCovariance(); got {self.model!r}.")
        check_count("horizon", self.horizon)
        values = validate_data(self, X, dtype=float, ensure_all_finite="allow-nan")
        self.result_ = self.model.fit(X if isinstance(X, pd.DataFrame) else values)
        total = self.result_.forecast(self.horizon).total_covariance()
        self.covariance_ = total.to_numpy() / self.horizon
        return self

"""Any model as a covariance estimator for skfolio's optimizers."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, DataWarning, check_count, format_date, warn
from mgarch_sim.model.base import Model
from mgarch_sim.model.result import FitResult
from mgarch_sim.panel.checks import MINIMUM_ROWS, find_unusable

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

    As in skfolio's own estimators, an asset that cannot be forecast gets NaN in its row and column:
    one with too few returns, one that has stopped trading or is inactive on the last row, and one
    with gaps under a model that takes none.

    Parameters
    ----------
    model : Model
        Such as ``CascadeCovariance()``. `set_params` reaches its options, as ``model__dist``.
    horizon : int
        The rows for which the portfolio will be held.

    Attributes
    ----------
    covariance_ : ndarray
        Assets by assets, in the order and the units of the returns.
    result_ : FitResult or None
        The fitted model; None while fewer than two assets can be forecast.
    """

    result_: Any
    _returns: pd.DataFrame
    _usable: pd.Series

    def __init__(self, model: Model, horizon: int = 21) -> None:
        super().__init__()
        self.model = model
        self.horizon = horizon

    def fit(self, X: Any, y: Any = None, *, active_mask: Any = None) -> Self:
        """Estimate the model on `X`, dates by assets, and forecast from its last row.

        `active_mask`, booleans shaped as `X`, is False where an asset is outside the universe.
        """
        return self._take(X, active_mask, reset=True)

    def partial_fit(self, X: Any, y: Any = None, *, active_mask: Any = None) -> Self:
        """Take in further rows at the same parameters, and forecast from the last.

        The model is estimated on the first call, and again only when the usable assets change.
        """
        return self._take(X, active_mask, reset=not hasattr(self, "covariance_"))

    def set_params(self, **params: Any) -> Self:
        options = {name: params.pop(name) for name in list(params) if name.startswith("model__")}
        super().set_params(**params)
        for name, value in options.items():
            self.model = _with_option(self.model, name.removeprefix("model__"), value)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _take(self, X: Any, active_mask: Any, reset: bool) -> Self:
        if not isinstance(self.model, Model):
            raise TypeError(f"model must be a model like CascadeCovariance(); got {self.model!r}.")
        check_count("horizon", self.horizon)
        values = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")
        active = np.ones(values.shape, bool) if active_mask is None else np.asarray(active_mask)
        if active.shape != values.shape or not np.isin(active, (0, 1)).all():
            raise ValueError(f"active_mask must hold booleans in the shape of X, {values.shape}.")
        labels = X.axes if isinstance(X, pd.DataFrame) else ()
        rows = pd.DataFrame(np.where(active, values, np.nan), *labels)
        returns = rows if reset else _append(self._returns, rows)

        usable = returns.count() >= MINIMUM_ROWS
        if not self.model.estimator.allows_missing:
            usable &= returns.notna().all()
        if reset or self.result_ is None or not usable.equals(self._usable):
            self.result_ = self._estimate(returns.loc[:, usable])
        else:
            self.result_ = self.result_.update(
                returns[self.result_.returns.columns].iloc[-len(rows) :]
            )
        self._returns, self._usable = returns, usable

        covariance = pd.DataFrame(dtype=float)
        if self.result_ is not None:
            covariance = self.result_.forecast(self.horizon).total_covariance() / self.horizon
        covariance = covariance.reindex(index=returns.columns, columns=returns.columns)
        self.covariance_ = np.where(np.outer(active[-1], active[-1]), covariance, np.nan)
        return self

    def _estimate(self, returns: pd.DataFrame) -> FitResult | None:
        faults = find_unusable(returns) if returns.shape[1] > 1 else {}
        if returns.shape[1] - len(faults) > 1:
            return self.model.fit(returns, drop_unusable=True)
        no_gaps = "" if self.model.estimator.allows_missing else " and no gaps"
        reasons = [f" {asset} {reason}." for asset, reason in faults.items()]
        warn(
            f"Fewer than 2 assets have {MINIMUM_ROWS} usable returns{no_gaps}, as "
            f"{self.model.name} needs, so the covariance is NaN.{''.join(reasons[:3])}",
            DataWarning,
        )
        return None


def _append(returns: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Dated rows must follow those already seen. Undated rows continue the integer index."""
    dated = all(isinstance(table.index, pd.DatetimeIndex) for table in (returns, rows))
    if dated and rows.index[0] <= returns.index[-1]:
        last = format_date(returns.index[-1])
        raise DataError(f"partial_fit takes only rows after {last}. To start again, call fit.")
    if dated:
        return pd.concat([returns, rows.set_axis(returns.columns, axis=1)])
    return pd.DataFrame(np.vstack([returns, rows]), columns=returns.columns)


def _with_option(options: Any, path: str, value: Any) -> Any:
    """A copy of a model or a margin with one option changed, such as `margin__vol`."""
    name, _, rest = path.partition("__")
    known = [option.name for option in fields(options)] if is_dataclass(options) else []
    if name not in known:
        raise ValueError(f"{options!r} has no option {name!r}. It has: {', '.join(known)}.")
    value = _with_option(getattr(options, name), rest, value) if rest else value
    return replace(options, **{name: value})

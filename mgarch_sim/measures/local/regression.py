"""Regress correlation on covariates, through each row's unbiased local estimate."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.equicorrelation import log_ratio_bias, to_correlation
from mgarch_sim.common.errors import (
    DataError,
    check_choice,
    check_count,
    check_probability,
    format_names,
)
from mgarch_sim.common.statistics import newey_west_lags
from mgarch_sim.measures.inputs import CompleteCases, as_sample
from mgarch_sim.measures.local.estimators import standard_values
from mgarch_sim.measures.projections import row_log_ratio
from mgarch_sim.measures.results import Result
from mgarch_sim.panel.frames import as_frame
from mgarch_sim.plotting import canvas, estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONSTANT = "const"


class CorrelationRegression(Result):
    """A regression of transformed correlation on covariates.

    Attributes
    ----------
    coefficients
        By covariate: `estimate`, `std_error` and `pvalue`, on the scale of h.
    pvalue
        Wald test that no covariate matters.
    residual_variance
        For a pair, near pi^2 / 4 = 2.467 if the model fits.
    correlation
        The fitted correlation of each row used.
    ols
        The statsmodels result, for anything else.
    nobs, ties, dropped
        Rows used, rows left out as ties, and rows left out for a missing value or covariate.
    """

    table_field = "coefficients"
    heading = "Regression of correlation on covariates"
    note = "The p-value above the table tests that no covariate matters."

    coefficients: pd.DataFrame
    pvalue: float
    residual_variance: float
    correlation: pd.Series
    ols: Any
    names: tuple[Any, ...]
    cov_type: str
    nobs: int
    ties: int
    dropped: int

    def predict(self, covariates: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The `correlation` at other values of the covariates, with `lower` and `upper` limits."""
        frame, needed = _covariate_frame(covariates), self.coefficients.index[1:]
        if missing := [name for name in needed if name not in frame.columns]:
            raise DataError(
                f"The covariates lack {format_names(missing)}. Pass the fitted columns."
            )
        design = np.column_stack([np.ones(len(frame)), frame[needed]])
        return self._band(design, frame.index, level)

    def band(self, *, level: float = 0.95) -> pd.DataFrame:
        """The fitted `correlation` of each row used, with `lower` and `upper` limits."""
        return self._band(self.ols.model.exog, self.correlation.index, level)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the fitted correlation and its 95% interval, over whatever `ax` already shows."""
        ax = canvas.prepare(ax, "Correlation fitted to covariates", self.names)
        return estimates.with_interval(ax, self.band(level=0.95), "Regression", 0.95)

    def _band(self, design: Any, index: pd.Index, level: float) -> pd.DataFrame:
        check_probability("level", level)
        prediction = self.ols.get_prediction(design)
        h = np.column_stack([prediction.predicted_mean, prediction.conf_int(alpha=1 - level)])
        correlations = to_correlation(2 * h, len(self.names))
        return pd.DataFrame(correlations, index, ["correlation", "lower", "upper"])


def correlation_regression(
    x: Any, covariates: Any, *, standardize: bool = True, cov_type: str = "HAC"
) -> CorrelationRegression:
    """Fit atanh(rho_t) = b0 + b'w_t by least squares.

    The response is h_t = atanh(2 x y / (x^2 + y^2)), unbiased for atanh(rho_t) under any elliptical
    distribution with equal scales. With k series it is log(u / v) / 2 plus its bias correction, and
    the model is for log((1 + (k-1) rho_t) / (1 - rho_t)) / 2. Ties are left out and counted, and so
    are rows in which every value is zero.

    Parameters
    ----------
    x
        A table of two or more series.
    covariates
        A table or series, without a constant. Pandas input is matched to `x` on its labels, and an
        array by position. `annual_harmonics` builds seasonal ones.
    standardize
        Standardize each series by its mean and standard deviation over the whole sample.
    cov_type
        "HAC" gives Newey and West's standard errors, with 4 (N / 100)^(2/9) lags. "nonrobust"
        gives the ordinary ones of the paper, which assume independent rows.
    """
    from statsmodels.regression.linear_model import OLS

    check_choice("cov_type", cov_type, ("HAC", "nonrobust"))
    sample = as_sample(x, min_rows=3)
    design = _align(covariates, x, sample)
    assets = len(sample.names)
    h = (row_log_ratio(standard_values(sample, standardize)) + log_ratio_bias(assets)) / 2
    # Subtracting the means would give every row of zeros the same, meaningless direction.
    tied = np.isnan(h) | ~sample.values.any(axis=1)
    complete = design.notna().all(axis=1).to_numpy()
    design, h = design.loc[complete & ~tied], h[complete & ~tied]
    _check_design(design)
    options = {"maxlags": newey_west_lags(len(h))} if cov_type == "HAC" else None
    ols = OLS(pd.Series(h, design.index, name="h"), design).fit(
        method="qr", cov_type=cov_type, cov_kwds=options
    )
    # Scale the restrictions by the standard errors, so that the Wald test is well conditioned.
    restrictions = np.diag(1 / ols.bse.to_numpy())[1:]
    return CorrelationRegression(
        coefficients=pd.DataFrame(
            {"estimate": ols.params, "std_error": ols.bse, "pvalue": ols.pvalues}
        ),
        pvalue=float(ols.wald_test(restrictions, scalar=True).pvalue),
        residual_variance=float(ols.scale),
        correlation=to_correlation(2 * ols.fittedvalues, assets).rename("correlation"),
        ols=ols,
        names=sample.names,
        cov_type=cov_type,
        nobs=len(h),
        ties=int((complete & tied).sum()),
        dropped=sample.dropped + int((~complete).sum()),
    )


def annual_harmonics(dates: Any, *, count: int = 3) -> pd.DataFrame:
    """Columns `sin1`, `cos1`, ... of `count` harmonics, the first with one cycle a year."""
    check_count("count", count)
    index = pd.Index(dates)
    moments = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(moments, pd.DatetimeIndex):
        raise DataError("Annual harmonics need dates. Convert the labels with pandas.to_datetime.")
    angle = 2 * np.pi * (moments.day_of_year.to_numpy() - 1) / (365 + moments.is_leap_year)
    columns = {
        f"{wave.__name__}{harmonic}": wave(harmonic * angle)
        for harmonic in range(1, count + 1)
        for wave in (np.sin, np.cos)
    }
    return pd.DataFrame(columns, index=index)


def _covariate_frame(covariates: Any) -> pd.DataFrame:
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame("w1" if covariates.name is None else covariates.name)
    elif isinstance(covariates, dict):
        covariates = pd.DataFrame(covariates)
    elif not isinstance(covariates, pd.DataFrame):
        covariates = as_frame(covariates, booleans=True).rename(
            columns=lambda name: name if isinstance(name, str) else f"w{name + 1}"
        )
    return as_frame(covariates, booleans=True)


def _align(covariates: Any, x: Any, sample: CompleteCases) -> pd.DataFrame:
    """The constant and the covariates, on the sample's rows."""
    frame = _covariate_frame(covariates)
    labelled = isinstance(covariates, pd.DataFrame | pd.Series | dict)
    if not labelled and not isinstance(frame.index, pd.DatetimeIndex):
        if len(frame) != sample.nobs + sample.dropped:
            raise DataError(
                f"There are {len(frame)} rows of covariates for {sample.nobs + sample.dropped} "
                "rows of data. Pass equal lengths, or pandas objects to match them on labels."
            )
        if isinstance(x, pd.DataFrame):
            frame = as_frame(frame.set_axis(x.index))
    if not sample.frame.index.isin(frame.index).any():
        raise DataError(
            "The covariates share no row label with the data. Give them the same index, or pass "
            "an array to match them by position."
        )
    if _CONSTANT in frame.columns or not frame.shape[1]:
        raise DataError(f"Pass at least one covariate, and none named {_CONSTANT!r}: it is added.")
    design = frame.reindex(sample.frame.index)
    design.insert(0, _CONSTANT, 1.0)
    return design


def _check_design(design: pd.DataFrame) -> None:
    rows, columns = design.shape
    if rows < columns + 2:
        raise DataError(
            f"{rows} rows are left after ties and missing values, too few for {columns} "
            "coefficients. Pass more rows, and check that no series is a copy of another."
        )
    lengths = np.linalg.norm(design, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(design.to_numpy() / lengths) < columns:
        raise DataError(
            "A covariate is constant, or a combination of the others. Drop it; the regression "
            "adds its own constant."
        )

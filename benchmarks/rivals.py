"""CM-IEWMA, run by its authors' package, cvxcovariance.

Johansson, Ogut, Pelger, Schmelzer and Boyd, "A Simple Method for Predicting Covariance Matrices of
Financial Returns": five iterated EWMAs, mixed each day by their likelihood over the last ten.
"""

import numpy as np

_HALFLIVES = [(5, 10), (10, 21), (21, 63), (63, 125), (125, 250), (250, 500)]


def cm_iewma(returns, first):
    """The covariance forecast for each row from `first` on, from the rows before it."""
    from cvx.covariance.combination import from_sigmas
    from cvx.covariance.ewma import iterated_ewma

    returns = returns.reset_index(drop=True)
    assets, experts = returns.shape[1], {}
    for pair in _HALFLIVES[:-1] if assets <= 6 else _HALFLIVES[1:]:
        # The fastest expert's diagonal is raised by 5%, as it rests on few days.
        inflation = 1 + 0.05 * np.eye(assets) * (not experts)
        days = iterated_ewma(returns, *pair, clip_at=4.2)
        experts[str(pair)] = {
            day.time: day.covariance * inflation for day in days if day.time >= first - 20
        }
    # A forecast dated t is for the row after t.
    mixed = from_sigmas(experts, returns).solve(window=10, times=returns.index[first - 1 : -1])
    matrices = []
    for day in mixed:
        # Where the solver fails, the last forecast stands.
        matrices.append(matrices[-1] if day is None else day.covariance.to_numpy())
    return np.array(matrices)

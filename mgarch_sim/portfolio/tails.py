"""The `tail` argument: one probability, or a list of them."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.messages import option

Tails = float | Sequence[float]


def check_tail(tail: Any) -> None:
    if not isinstance(tail, Real) or not 0 < float(tail) < 0.5:
        raise ValueError(
            option("tail") + f" must lie between 0 and 0.5: 0.01 gives the 99% VaR. Got {tail!r}."
        )


def read_tails(tail: Any) -> list[float]:
    """The validated tail probabilities, without duplicates."""
    tails = list(tail) if is_list(tail) and len(tail) else [tail]
    for each in tails:
        check_tail(each)
    return list(dict.fromkeys(map(float, tails)))


def is_list(tail: Any) -> bool:
    return isinstance(tail, list | tuple) or np.ndim(tail) == 1


def side_by_side(tail: Any, results: Sequence[Any]) -> Any:
    """The result of one tail or, for a list, a table in which `table[tail]` is that tail's."""
    if not is_list(tail):
        return results[0]
    return pd.concat(results, axis=1, keys=pd.Index(read_tails(tail), name="tail"))

"""The marginal distributions that a copula joins: a `Distribution` for each column."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.distributions.catalog import DISTRIBUTIONS
from mgarch_sim.distributions.protocol import Distribution
from mgarch_sim.margins.choice import MarginChoice, choice_for
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.forecasting import generate_margins
from mgarch_sim.margins.spec import Margin


def marginals_of(margins: Margins) -> tuple[Distribution, ...]:
    return tuple(DISTRIBUTIONS[m.spec.dist](tuple(m.shape.tolist())) for m in margins.fitted)


def given_marginals(
    choice: MarginChoice, margin_params: Any, assets: pd.Index
) -> tuple[MarginChoice, tuple[Distribution, ...]]:
    """The margins and the distributions to simulate with: a user's, or a typical stock's."""
    if margin_params is None and isinstance(choice, Margin):
        plain, family = replace(choice, dist="normal"), DISTRIBUTIONS[choice.dist]
        if plain.is_default:
            return plain, (family(family.typical),) * len(assets)
    # Simulating one day checks the parameters before any is read here.
    generate_margins(choice, margin_params, assets, np.zeros((1, len(assets))))
    marginals, by_asset = [], isinstance(margin_params, pd.DataFrame)
    for asset in assets:
        spec: Any = choice_for(choice, asset)
        family = DISTRIBUTIONS[spec.dist]
        given = margin_params.loc[[asset]].iloc[0] if by_asset else margin_params
        for name, (lower, upper) in zip(family.parameter_names, family.bounds, strict=True):
            if lower < 0 and not lower <= given[name] <= upper:
                raise ValueError(
                    f"{name} must lie between {lower:g} and {upper:g}; got {given[name]:g}."
                )
        marginals.append(family(tuple(float(given[name]) for name in family.parameter_names)))
    return choice, tuple(marginals)


def normal_scores(marginals: Sequence[Distribution], z: Array) -> Array:
    """Here and below, the last axis runs over `marginals`."""
    return np.stack([each.normal_score(z[..., j]) for j, each in enumerate(marginals)], axis=-1)


def quantiles(marginals: Sequence[Distribution], scores: Array) -> Array:
    return np.stack([each.quantile(scores[..., j]) for j, each in enumerate(marginals)], axis=-1)


def log_densities(marginals: Sequence[Distribution], z: Array) -> Array:
    return np.stack([each.log_density(z[..., j]) for j, each in enumerate(marginals)], axis=-1)

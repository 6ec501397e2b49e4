"""The two bivariate elliptical distributions under which agreement is measured.

Each has a location mu and a scatter matrix S, and a density that depends on a point x only
through its distance D, where D^2 = (x - mu)' S^-1 (x - mu).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import check_choice
from mgarch_sim.common.messages import python_or_cli

# The Laplace weights are infinite at the centre, and tied rows can sit exactly there.
_MIN_DISTANCE = 1e-7


@dataclass(frozen=True)
class EllipticalFamily:
    """A bivariate elliptical distribution, with the constants for estimation and inference.

    Attributes
    ----------
    weight
        A row's weight in the EM steps, given its distance.
    absolute_moment
        E |mean + scale W|^p for arguments (mean, scale, p), where W has the marginal distribution
        at unit scatter.
    radial_power, radial_shape
        D^radial_power / 2 has a standard gamma distribution of this shape.
    log_constant
        The log density at the centre, at unit scatter.
    covariance_factor, location_factor
        The covariances of x and of sqrt(n) times the estimate of mu, as multiples of S.
    scatter_factors
        (a, b) such that, at unit scatter, sqrt(n) times the estimate of S has variance 2a + b on
        the diagonal, covariance b between the diagonal's entries, and variance a off it.
    """

    weight: Callable[[Array], Array]
    absolute_moment: Callable[[Array, Array, float], Array]
    radial_power: int
    radial_shape: int
    log_constant: float
    covariance_factor: float
    location_factor: float
    scatter_factors: tuple[float, float]

    def radial(self, distance: Array) -> Array:
        """Minus the log density, up to a constant. It has a gamma distribution."""
        return distance**self.radial_power / 2


def choose_family(dist: str, weights: str) -> EllipticalFamily:
    """The distribution named by the options `dist` and `weights`."""
    check_choice("dist", dist, ("normal", "laplace"))
    check_weights(dist, weights)
    if dist == "normal":
        return _NORMAL
    return _LAPLACE if weights == "likelihood" else _LAPLACE_AS_PUBLISHED


def check_weights(dist: str, weights: str) -> None:
    """Raise unless `weights` is known and means something for `dist`."""
    check_choice("weights", weights, ("likelihood", "paper"))
    if weights == "paper" and dist != "laplace":
        raise ValueError(python_or_cli("weights='paper' applies only to dist='laplace'."))


def _normal_moment(mean: Array, scale: Array, p: float) -> Array:
    centred = (2 * scale**2) ** (p / 2) * special.gamma((p + 1) / 2) / np.sqrt(np.pi)
    return centred * special.hyp1f1(-p / 2, 0.5, -((mean / scale) ** 2) / 2)


def _laplace_moment(mean: Array, scale: Array, p: float) -> Array:
    # The marginal is a normal scale mixture with gamma(3/2, scale 8) variance, not a univariate
    # Laplace. The trapezoid rule in the log of that variance converges geometrically.
    step = 0.25
    mixing = np.exp(np.arange(-22.0, 5.5, step))
    mass = step * mixing**1.5 * np.exp(-mixing) / special.gamma(1.5)
    return _normal_moment(mean[..., None], scale[..., None] * np.sqrt(8 * mixing), p) @ mass


def _likelihood_weight(distance: Array) -> Array:
    return 0.5 / np.maximum(distance, _MIN_DISTANCE)


def _published_weight(distance: Array) -> Array:
    half = np.maximum(distance, _MIN_DISTANCE) / 2
    return special.k0e(half) / special.k1e(half) / (4 * half)


_NORMAL = EllipticalFamily(
    weight=np.ones_like,
    absolute_moment=_normal_moment,
    radial_power=2,
    radial_shape=1,
    log_constant=-np.log(2 * np.pi),
    covariance_factor=1.0,
    location_factor=1.0,
    scatter_factors=(1.0, 0.0),
)
_LAPLACE = EllipticalFamily(
    weight=_likelihood_weight,
    absolute_moment=_laplace_moment,
    radial_power=1,
    radial_shape=2,
    log_constant=-np.log(8 * np.pi),
    covariance_factor=12.0,
    location_factor=8.0,
    scatter_factors=(4 / 3, 2 / 3),
)
# The paper keeps the normal distribution's standard errors for the scatter.
_LAPLACE_AS_PUBLISHED = replace(_LAPLACE, weight=_published_weight, scatter_factors=(1.0, 0.0))

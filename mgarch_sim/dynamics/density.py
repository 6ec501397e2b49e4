from mgarch_sim.distributions.multivariate import (  # noqa: F401
    Distance,
    draw_noise,
    log_constant,
    log_density,
)
from mgarch_sim.distributions.multivariate import density_derivatives as density_slopes  # noqa: F401

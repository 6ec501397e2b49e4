from mgarch_sim.dynamics.equicorrelation.innovation import partial_sum_distributions, quantiles  # noqa: F401

cumulative_laws = partial_sum_distributions

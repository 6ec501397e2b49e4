from mgarch_sim.engine.distribution import Elliptical, JointDistribution  # noqa: F401

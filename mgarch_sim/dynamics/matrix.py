from mgarch_sim.dynamics.dcc.recursion import DCCRecursion as MatrixRecursion  # noqa: F401

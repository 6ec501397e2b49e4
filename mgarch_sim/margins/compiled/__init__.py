"""arch's common margins in compiled form: one likelihood and one search around small kernels.

A margin is a mean (`means`), a volatility model (`egarch`, `garch`) and a law (`laws`). No kernel
calls one of another part, so a fit compiles only the parts it uses. Each call evaluates several
points, a row each, and no row's result depends on the others.
"""

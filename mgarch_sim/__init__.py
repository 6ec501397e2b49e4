"""Multivariate GARCH: fit a panel, forecast correlations, export an equicorrelation index."""

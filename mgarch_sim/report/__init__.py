"""Plots and the HTML report."""

# Importing these gives each result's `plot` method its drawing.
from mgarch_sim.report import agreement_plots, candlestick_plots, measure_plots, plots  # noqa: F401

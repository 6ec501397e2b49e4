"""Risk, weights and hedges under a fitted model."""

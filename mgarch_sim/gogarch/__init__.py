"""Returns as a mix of independent factors, each with a volatility of its own."""

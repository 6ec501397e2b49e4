"""The volatility processes, each behind `protocol.VolatilityProcess`."""

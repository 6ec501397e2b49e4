"""Estimators and tests of correlation that need no GARCH model."""

"""The interface of a fitted model, and the forecasts, updates and storage that are built on it."""

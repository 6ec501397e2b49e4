"""The first stage: one arch model per asset, giving standardized residuals."""

"""The distributions of standardized residuals: of one asset, and of all assets jointly."""

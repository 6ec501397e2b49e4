"""What every estimator shares: constraints, optimizers and the covariance of estimates."""

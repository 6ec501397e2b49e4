"""One-stage models: recursions of the whole covariance matrix, a file each."""

"""What every layer shares: errors, array types, compilation, parallelism and safe writing."""

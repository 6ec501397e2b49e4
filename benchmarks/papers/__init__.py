"""One module per paper, each with a `main` that prints its tables."""

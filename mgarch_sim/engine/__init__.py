"""The seam between a fitted model and all that uses it, and the work written against it."""

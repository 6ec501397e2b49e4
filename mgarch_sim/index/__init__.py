"""A point-in-time correlation index: levels that are never restated, and the log of changes."""

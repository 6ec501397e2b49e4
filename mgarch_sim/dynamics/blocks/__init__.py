"""Block equicorrelation: one correlation within each group, and one between each two groups."""

"""From paths to grids of cells: archives, text, workbooks and typed tables."""

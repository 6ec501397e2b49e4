"""Drawing labelled tables with matplotlib. It knows no model, so any result can call it."""

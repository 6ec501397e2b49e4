"""From files to a panel of returns."""

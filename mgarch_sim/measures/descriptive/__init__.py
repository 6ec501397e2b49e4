"""The tables that papers start and end with: descriptive statistics and connectedness."""

"""Popov's correlation from open, high, low and close prices."""

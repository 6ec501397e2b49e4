"""Importing this gives each result's `plot` method its drawing."""

from mgarch_sim.report import (  # noqa: F401
    plots,
)

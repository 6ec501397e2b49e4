"""Running the command inside a test."""

import shlex

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from mgarch_sim.cli import app
from oracles import simulate_returns

RETURNS = simulate_returns(601).iloc[1:]
PRICES = 50 * np.exp(simulate_returns(601).cumsum())


def run(command, code=0):
    """All that it printed."""
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def read(path):
    return pd.read_csv(path, index_col=0)


def warnings_in(output):
    return [line for line in output.splitlines() if line.startswith("Warning: ")]

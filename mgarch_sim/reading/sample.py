"""The bundled sample: the ECB's euro reference rates for ten floating currencies."""

from pathlib import Path

import numpy as np
import pandas as pd

_FILE = Path("data", "ecb_euro_rates.csv")


def sample_path() -> Path:
    """The path of the sample: a CSV of daily prices from 2010 to 2024, in currency per euro.

    Source: European Central Bank.
    """
    package = Path(__file__).resolve().parents[1]
    # A wheel carries the file inside the package; a checkout keeps it beside the package.
    return package / _FILE if (package / _FILE).is_file() else package.parent / _FILE


def sample_returns() -> pd.DataFrame:
    """The sample as decimal log returns: dates by ten currencies, with no gaps."""
    prices = pd.read_csv(sample_path(), index_col="date", parse_dates=True)
    return np.log(prices).diff().iloc[1:]

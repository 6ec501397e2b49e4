import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def panel():
    values = 0.01 * np.random.default_rng(3).standard_t(4, (1000, 40))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=1000)).add_prefix("S")

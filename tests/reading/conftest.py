import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def write(tmp_path):
    """Save text or bytes under a name, and return the path."""

    def save(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def prices():
    """Sixty days of three prices, one of them in the thousands."""
    steps = np.random.default_rng(7).normal(0, 0.012, (60, 3))
    dates = pd.bdate_range("2021-01-04", periods=60, name="date")
    values = np.exp(steps.cumsum(axis=0)) * [12.5, 140, 3900]
    return pd.DataFrame(values.round(2), index=dates, columns=["AAA", "BBB", "CCC"])


@pytest.fixture
def returns(prices):
    return np.log(prices).diff().iloc[1:]


@pytest.fixture(scope="session")
def assert_same():
    """Compare labels and values, whatever the resolution of the dates."""

    def compare(found, expected, atol=1e-14):
        assert list(found.columns) == list(expected.columns)
        assert list(found.index) == list(expected.index)
        np.testing.assert_allclose(found.to_numpy(), expected.to_numpy(), rtol=0, atol=atol)

    return compare

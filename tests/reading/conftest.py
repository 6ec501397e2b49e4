import numpy as np
import pandas as pd
import pytest
import xlwt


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


@pytest.fixture(scope="session")
def make_bars():
    """Open, high, low, close and volume of a random walk that also moves overnight."""

    def make(seed=0, days=80, level=50.0, night=0.004):
        random = np.random.default_rng(seed)
        steps = random.normal(0, 0.003, (days, 20))
        steps[:, 0] = random.normal(0, night, days)
        path = (level * np.exp(steps.cumsum().reshape(days, 20))).round(2)
        fields = {"open": path[:, 0], "high": path.max(1), "low": path.min(1), "close": path[:, -1]}
        fields["volume"] = random.lognormal(11, 0.3, days).astype(int)
        return pd.DataFrame(fields, pd.bdate_range("2021-01-04", periods=days, name="date"))

    return make


@pytest.fixture(scope="session")
def save_xls():
    """Write rows of text, numbers and dates as an Excel 97-2003 workbook."""

    def save(path, **sheets):
        book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            for at, row in enumerate(rows):
                for column, cell in enumerate(row):
                    if not pd.isna(cell):
                        sheet.write(at, column, cell, *[style] * isinstance(cell, pd.Timestamp))
        book.save(path)
        return path

    return save

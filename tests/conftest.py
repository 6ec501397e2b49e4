import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference values and of data that may not be redistributed."""
    folder = os.environ.get("MGARCH_SIM_REFERENCE")
    if not folder:
        pytest.skip("MGARCH_SIM_REFERENCE is unset")
    return Path(folder)

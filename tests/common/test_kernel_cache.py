"""A damaged, unwritable or stale cache of compiled kernels costs a recompile, and nothing else."""

import importlib
import sys

import numba
import pytest

HELPER = "from mgarch_sim.common.arrays import kernel\n@kernel\ndef factor():\n    return {}\n"
CALLER = (
    "from cached_helper import factor, kernel\n@kernel\ndef scaled(x):\n    return factor() * x\n"
)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the kernel as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "cached_helper.py").write_text(HELPER.format(2))
    (tmp_path / "cached_caller.py").write_text(CALLER)

    def load():
        scaled = importlib.import_module("cached_caller").scaled
        result = scaled(3), bool(scaled.stats.cache_hits)
        del sys.modules["cached_caller"], sys.modules["cached_helper"]
        return result

    return load


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_truncated_file_is_replaced(load, tmp_path, pattern):
    assert load() == (6, False)
    for file in tmp_path.rglob(pattern):
        file.write_bytes(file.read_bytes()[:60])
    assert [load(), load()] == [(6, False), (6, True)]


def test_a_full_disk_is_no_error(load, monkeypatch):
    def fail(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "save", fail)
    assert [load(), load()] == [(6, False), (6, False)]


def test_an_edit_to_a_called_kernel_is_noticed(load, tmp_path):
    assert [load(), load()] == [(6, False), (6, True)]
    (tmp_path / "cached_helper.py").write_text(HELPER.format(50))
    assert load() == (150, False)

"""Check that an array will fit in memory before allocating it."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

from mgarch_sim.common.errors import DataError


def check_memory(numbers: int, what: str, remedy: str) -> None:
    """Raise if `numbers` floats would take over a third of the memory, leaving none for copies."""
    if 8 * numbers > (room := memory_limit()) / 3:
        raise DataError(
            f"{what} would take {8 * numbers / 1e9:.1f} GB, too much for the {room / 1e9:.1f} GB "
            f"of memory here. " + remedy
        )


def memory_limit() -> int:
    """The least of the machine's memory, its container's and the process's own limit, in bytes."""
    limits = [psutil.virtual_memory().total]
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)

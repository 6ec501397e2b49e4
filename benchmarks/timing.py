"""Timing work side by side, in this process or in fresh ones, of this code or of a past release."""

import atexit
import io
import os
import resource
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import cache
from pathlib import Path

import mgarch_sim as mg
from support import data_file

CHECKOUT = Path(__file__).resolve().parents[1]
RELEASED = os.environ.get("MGARCH_SIM_RELEASED", "6d3604d")


class UnavailableError(Exception):
    """A row cannot be measured here, for the reason given."""


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best_of_both(first, second, repeats=5, second_repeats=None):
    """Alternate two pieces of work. For each: its best time, which is a warm one, and a result."""
    second_repeats = second_repeats or repeats
    runs = [], []
    for repeat in range(repeats):
        runs[0].append(timed(first))
        if repeat < second_repeats:
            runs[1].append(timed(second))
    return [min(side, key=lambda run: run[0]) for side in runs]


def peak_megabytes():
    """Of this process. On Linux, rusage would count the memory of its parent too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


@cache
def scratch():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def released():
    """A folder that holds the code of the last release."""
    try:
        archive = subprocess.check_output(["git", "archive", RELEASED], cwd=CHECKOUT)
    except (OSError, subprocess.CalledProcessError):
        raise UnavailableError(f"git has no revision {RELEASED}: set MGARCH_SIM_RELEASED") from None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(scratch() / "released", filter="data")
    return scratch() / "released"


def run_python(*arguments, code=CHECKOUT, kernels=None):
    """Run a fresh Python on the package in `code`, with its kernels cached in `kernels`."""
    environment = os.environ | {"PYTHONPATH": str(code)}
    if kernels:
        environment["NUMBA_CACHE_DIR"] = str(kernels)
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, cwd=scratch(), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    return done.stdout


def kernel_cache(code):
    """One cache for every run of the package in `code`, so that it compiles each kernel once."""
    return scratch() / "kernels" / code.name


def command(*arguments, code=CHECKOUT, kernels=None):
    kernels = kernels or kernel_cache(code)
    return timed(lambda: run_python("-m", "mgarch_sim", *arguments, code=code, kernels=kernels))[0]


def first_and_second_run(model, code=CHECKOUT):
    """`make demo`'s command, imports included, with an empty cache and then a full one."""
    empty = Path(tempfile.mkdtemp(dir=scratch()))
    arguments = "fit", mg.sample_path(), "--model", model, "--out", empty / "out"
    return [command(*arguments, code=code, kernels=empty) for _ in range(2)]


def sp500_command(code=CHECKOUT):
    if not (path := data_file("sp500")):
        raise UnavailableError("MGARCH_SIM_REFERENCE is unset")
    return command("fit", path, "--drop-unusable", "--out", code.name + "-out", code=code)

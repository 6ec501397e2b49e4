"""One meaning of `n_jobs` for every kind of parallel work."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any, Literal, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from mgarch_sim.common.errors import invalid

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_cores = cache(joblib.cpu_count)
_blas = cache(ThreadpoolController)
_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_holders = 0


def count_workers(n_jobs: int | None) -> int:
    """Local workers for `n_jobs`: None or -1 is every core, -2 all but one."""
    if n_jobs is None:
        n_jobs = joblib.parallel.get_active_backend()[1] or -1
    if not hasattr(n_jobs, "__index__") or n_jobs == 0:
        raise invalid("n_jobs", "be a number of workers, or -1 for all", n_jobs)
    return n_jobs if n_jobs > 0 else max(1, _cores() + 1 + n_jobs)


def run_tasks(
    function: Callable[..., _Result],
    tasks: Iterable[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    prefer: Literal["threads", "processes"],
    small: bool,
) -> Iterator[_Result]:
    """Yield `function(*task)` in order, through joblib and any backend the user has configured.

    Unless the user chose a backend, `small` work bypasses joblib, whose processes take seconds to
    start and whose threads are polled only every 10 ms.
    """
    workers = count_workers(n_jobs)
    backend, configured_jobs = joblib.parallel.get_active_backend()
    if not isinstance(backend, joblib.parallel.LokyBackend):
        workers = n_jobs or configured_jobs or -1
    elif small and prefer == "threads":
        return map_ahead(lambda task: function(*task), list(tasks), workers)
    elif small:
        workers = 1
    if workers == 1:
        return (function(*task) for task in tasks)
    mode = "generator" if backend.supports_return_generator else "list"
    parallel = joblib.Parallel(n_jobs=workers, prefer=prefer, return_as=mode, max_nbytes=None)
    # joblib sends array arguments to one Dask worker, and they are lost if it dies. Arguments bound
    # with `partial` travel with the task, so the scheduler can rerun it on another worker.
    return iter(parallel(joblib.delayed(partial(function, *task))() for task in tasks))


def map_ahead(
    function: Callable[[_Item], _Result], items: Sequence[_Item], workers: int
) -> Iterator[_Result]:
    """Yield `function(item)` in order, with threads at most `workers` items ahead of the reader."""
    if workers == 1 or len(items) == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[_Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that it neither competes with ours nor changes the rounding."""
    global _blas_holders
    # The limit is process-wide: only the last of several concurrent fits may lift it.
    with _blas_lock:
        if not _blas_holders:
            _blas_limit.enter_context(_blas().limit(limits=1, user_api="blas"))
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if not _blas_holders:
                _blas_limit.close()

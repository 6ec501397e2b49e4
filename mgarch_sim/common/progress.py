"""A progress bar on the terminal, for work that turns out to be slow."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

Progress = Callable[[float], None]
"""Takes the share of the work that is done."""

_DELAY_SECONDS = 2.0


@contextmanager
def progress_bar(description: str, show: bool | None) -> Iterator[Progress]:
    """By default the bar appears only on a terminal, and only after a few seconds."""
    due = time.monotonic() + (0 if show else _DELAY_SECONDS)
    wanted = sys.stderr is not None and sys.stderr.isatty() if show is None else show
    bars: list[Any] = []

    def advance(share: float) -> None:
        if wanted and not bars and time.monotonic() >= due:
            from rich import console, progress

            bars.append(progress.Progress(console=console.Console(stderr=True), transient=True))
            stack.enter_context(bars[0]).add_task(description, total=1.0)
        for bar in bars:
            bar.update(bar.task_ids[0], completed=share)

    with ExitStack() as stack:
        yield advance

"""Telling the user why a first run is slow."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core import event

_NOTICE = "Compiling numerical code. This takes some seconds on a first run; later runs reuse it."


class _FirstCompilation(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._said = say, False

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._said = True
            self._say(_NOTICE)

    def on_end(self, _: event.Event) -> None:
        pass


def announcing_compilation(say: Callable[[str], None]) -> AbstractContextManager[None]:
    """Call `say` once if numba compiles. Loading a function from its cache is no compilation."""
    return event.install_listener("numba:compile", _FirstCompilation(say))

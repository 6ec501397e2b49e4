"""numba's cache on disk, made safe: a file that cannot be read or written costs a recompile."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):
    """Also notices edits to the kernels that this one imports by name from other files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        # A damaged file raises errors of many kinds. An empty index lets the next save replace it.
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        others = sorted(_source_files(self.function) - {self.function.__code__.co_filename})
        digests = (hashlib.sha256(Path(file).read_bytes()).hexdigest() for file in others)
        return (*super()._index_key(signature, codegen), *digests)


def _source_files(function: Callable[..., Any]) -> set[str]:
    """The files of `function` and of all the kernels that it calls."""
    files = {function.__code__.co_filename}
    for name in function.__code__.co_names:
        callee = getattr(function.__globals__.get(name), "py_func", function)
        if callee is not function:
            files |= _source_files(callee)
    return files

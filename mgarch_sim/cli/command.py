"""What all commands share: groups of options, and errors and warnings as short messages."""

import dataclasses
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from mgarch_sim.common.errors import MgarchWarning


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Expand each dataclass parameter into an option per field, and report faults briefly."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for parameter in inspect.signature(function).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(groups[parameter.name]).parameters.values()
        else:
            parameters.append(parameter)

    def command(**arguments: Any) -> None:
        # A console that cannot show an asset's name must not cost the results.
        if reconfigure := getattr(sys.stdout, "reconfigure", None):
            reconfigure(errors="backslashreplace")
        try:
            for name, group in groups.items():
                fields = dataclasses.fields(group)
                arguments[name] = group(**{f.name: arguments.pop(f.name) for f in fields})
            function(**arguments)
        except BrokenPipeError:
            raise
        except (ValueError, OSError) as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(1) from None

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    command.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    command.__name__, command.__doc__ = function.__name__, function.__doc__
    return command


@contextmanager
def printed_warnings() -> Iterator[list[str]]:
    """Print warnings as plain lines, and collect them for the report."""
    lines: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in lines:
            lines.append(str(message))
            typer.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", MgarchWarning)
        warnings.showwarning = show
        yield lines

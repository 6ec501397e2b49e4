"""Turning a function into a command."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Annotated, Any

import typer

from mgarch_sim.cli.console import Console
from mgarch_sim.cli.spelling import Spelling

_QUIET = inspect.Parameter(
    "quiet",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[
        bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")
    ],
)


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Expand each dataclass parameter into an option per field, and report errors briefly.

    The function's first parameter gets the `Console`. A parameter of the function overrides a
    dataclass field of the same name.
    """
    _, *own = inspect.signature(function).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}
    taken = {parameter.name for parameter in own} - set(groups)
    members = {
        name: [p for p in inspect.signature(group).parameters.values() if p.name not in taken]
        for name, group in groups.items()
    }
    parameters = [each for p in own for each in members.get(p.name, [p])] + [_QUIET]

    def command(quiet: bool, **arguments: Any) -> None:
        from mgarch_sim.cli.compiling import announcing_compilation

        # An asset's name that the terminal cannot encode must not abort the output.
        if reconfigure := getattr(sys.stdout, "reconfigure", None):
            reconfigure(errors="backslashreplace")
        console = Console(Spelling(set(arguments)), quiet)
        try:
            with console.printing_warnings(), announcing_compilation(console.status):
                values = {n: {p.name: arguments.pop(p.name) for p in members[n]} for n in groups}
                function(console, **arguments, **{n: groups[n](**values[n]) for n in groups})
        except BrokenPipeError:
            raise
        except (ValueError, OSError, MemoryError) as error:
            console.report_error(error)
            raise typer.Exit(1) from None

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    command.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    command.__name__, command.__doc__ = function.__name__, function.__doc__
    return command

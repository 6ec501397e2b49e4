"""The public names, arguments and flags, in a form that can be pinned for a release.

To pin a release: python tests/surface.py > tests/released/VERSION.json
"""

import dataclasses
import inspect
import json
import re
from pkgutil import resolve_name

import typer

import mgarch_sim as mg
from mgarch_sim.cli import app

BY_PATH = (
    "model.base.Model",
    "model.result.FitResult",
    "model.forecast.Forecast",
    "model.simulation.Simulation",
    "evaluation.ranking.BacktestResult",
    "report.plots",
)


def arguments(function):
    """Each as its name, its kind and any default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [spell(p.default)])]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def spell(default):
    return re.sub(r"\(.+\)", "(...)", repr(default)) if not isinstance(default, tuple) else "tuple"


def members(path, thing, constructed=True):
    found = {path: None}
    if inspect.ismodule(thing):
        for name in thing.__all__:
            found |= members(f"{path}.{name}", getattr(thing, name))
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        found[path] = arguments(thing) if constructed else None
        own = [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for name in {*own, *dir(thing)}:
            if not name.startswith("_"):
                member = getattr(thing, name, None)
                found[f"{path}.{name}"] = arguments(member) if inspect.isfunction(member) else None
    elif inspect.isfunction(thing):
        found[path] = arguments(thing)
    return found


def surface():
    found = members("mg", mg)
    for path in BY_PATH:
        found |= members(f"mg.{path}", resolve_name(f"mgarch_sim.{path}"), constructed=False)
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            found |= {f"{name} {flag}": None for flag in (*option.opts, *option.secondary_opts)}
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(surface().items()))
    print("{\n" + ",\n".join(lines) + "\n}")

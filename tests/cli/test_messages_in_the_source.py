"""A command can spell an option as a flag only if the message carries it as data."""

import ast
import re
from dataclasses import fields
from pathlib import Path

import pytest
import typer

import mgarch_sim as mg
from mgarch_sim.cli import app
from mgarch_sim.model.catalog import MODELS

PACKAGE = Path(mg.__file__).parent
COMMANDS = typer.main.get_command(app).commands.values()
FLAGS = {parameter.name for command in COMMANDS for parameter in command.params}
CLASSES = {mg.Margin, *(entry.load() for entry in MODELS.values())}
OPTIONS = FLAGS | {field.name for kind in CLASSES for field in fields(kind)}
CLASS = "|".join(kind.__name__ for kind in CLASSES)
PLAIN_TEXT = re.compile(
    rf"""(?:^|\s)(?:{"|".join(OPTIONS)})=(?:["'{{\d]|True|False|frame|\.\.\.)"""
    rf"""|^(?:{"|".join(FLAGS)}) must """
    rf"|\b(?:such as|[Uu]se|[Tt]ry|[Ff]it|or) (?:{CLASS})\b|: (?:{CLASS})\(\w+="
)


def printable_strings(node):
    """All but docstrings, wordings for Python alone, and what no command prints."""
    match node:
        case ast.Expr(ast.Constant()) | ast.FunctionDef(name="__repr__"):
            pass
        case ast.Call(ast.Name("TypeError" | "AttributeError" | "NotImplementedError")):
            pass
        case ast.Call(
            ast.Name("python_or_cli") | ast.Attribute(attr="python_or_cli"), [_, *command]
        ):
            yield from (found for each in command for found in printable_strings(each))
        case ast.Constant(str(text)):
            yield node.lineno, text
        case ast.JoinedStr(values):
            yield node.lineno, "".join(v.value if type(v) is ast.Constant else "{}" for v in values)
        case _:
            for child in ast.iter_child_nodes(node):
                yield from printable_strings(child)


def options_as_plain_text(source):
    strings = printable_strings(ast.parse(source))
    return [(line, found[0]) for line, text in strings if (found := PLAIN_TEXT.search(text))]


@pytest.mark.parametrize(
    ("source", "count"),
    [
        ("warn(f'{asset} has gaps. Pass missing=\"drop-rows\".')", 1),
        ("raise DataError('Use CascadeCovariance.')", 1),
        ("raise ValueError(f'tail must be small; got {tail}.')", 1),
        ("warn('Use ' + call('DCC') + python_or_cli(', or tail=0.1', ''))", 0),
    ],
)
def test_the_scan_finds_plain_text(source, count):
    assert len(options_as_plain_text(source)) == count


def test_no_message_has_an_option_or_a_model_as_plain_text():
    paths = [path for path in sorted(PACKAGE.rglob("*.py")) if path.name != "skfolio.py"]
    found = [
        f"{path.relative_to(PACKAGE)}:{line}: {text.strip()}"
        for path in paths
        for line, text in options_as_plain_text(path.read_text(encoding="utf-8"))
    ]
    assert not found, "Build these with common.messages:\n" + "\n".join(found)

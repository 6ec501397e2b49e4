"""Messages that carry the options they name, so that each front end can spell those its own way.

A `Message` is a string in Python's spelling. Build one by adding text to the functions here::

    raise DataError(f"{asset} has gaps. Pass " + option("missing", "drop-rows") + ".")

An f-string or `str.join` would keep the text and lose the options.
"""

import json
from collections.abc import Iterable, Mapping
from enum import Enum
from string import Formatter
from typing import Any, NamedTuple


class Option(NamedTuple):
    """A keyword argument. Without values it is only named; several values are alternatives."""

    name: str
    values: tuple[Any, ...]

    def __str__(self) -> str:
        return self.name + "=" * bool(self.values) + " or ".join(map(_literal, self.values))


class Call(NamedTuple):
    """A model or a `Margin` with its options, offered as a remedy."""

    name: str
    options: Mapping[str, Any]

    def __str__(self) -> str:
        options = ", ".join(f"{name}={_literal(value)}" for name, value in self.options.items())
        return f"{self.name}({options})" if options else self.name


class PythonOrCli(NamedTuple):
    """Advice that differs between Python and the command line."""

    python: str
    command: str

    def __str__(self) -> str:
        return self.python


class _Placeholder(Enum):
    # An enum keeps its identity when a worker sends a message back.
    FRAME = "frame"


FRAME = _Placeholder.FRAME
"""The value of an option that takes a table: a DataFrame in Python, a file on the command line."""

Part = str | Option | Call | PythonOrCli


class Message(str):
    """Text that remembers its `parts`."""

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(piece for part in parts for piece in parts_of(part))
        return message

    def __str__(self) -> str:
        # So that `str(error)` keeps the parts.
        return self

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


def option(name: str, *values: Any) -> Message:
    """`tail`, `missing="drop-rows"`, `assets=...` or `regressors=frame`."""
    return Message(Option(name, values))


def call(name: str, /, **options: Any) -> Message:
    """`CascadeCovariance`, `DCC(method="composite")` or `Margin(dist="t")`."""
    return Message(Call(name, options))


def python_or_cli(python: str, command: str = "") -> Message:
    """One wording for Python and another, by default none, for the command line."""
    return Message(PythonOrCli(python, command))


def template(text: str, /, **values: Any) -> Message:
    """A message with several options, from a constant `text`.

    `{input:levels}` gives `input="levels"`. `{sheet}` gives the option with its entry in
    `values`, or else `sheet=...`. `{path!s}` gives that entry as plain text.
    """
    parts: list[Part] = []
    for prose, name, value, conversion in Formatter().parse(text):
        parts.append(prose)
        if name and conversion:
            parts.append(str(values[name]))
        elif name:
            parts.append(Option(name, (value or values.get(name, ...),)))
    return Message(*parts)


def join(separator: str, messages: Iterable[str]) -> Message:
    """`separator.join(messages)`, keeping their options."""
    return Message(*[part for message in messages for part in (separator, message)][1:])


def parts_of(message: Part) -> tuple[Part, ...]:
    """The parts of a `Message`; plain text is one part."""
    return message.parts if isinstance(message, Message) else (message,)


def without_advice(message: str) -> str:
    """The message without any sentence, after the first, that gives an option a value."""
    sentences: list[list[Part]] = [[]]
    for part in parts_of(message):
        first, *others = part.split(". ") if isinstance(part, str) else [part]
        sentences[-1].append(first)
        sentences += [[other] for other in others]
    kept = [sentences[0]] + [
        sentence
        for sentence in sentences[1:]
        if not any(isinstance(part, Option) and part.values for part in sentence)
    ]
    if len(kept) == len(sentences):
        return message
    text = join(". ", (Message(*sentence) for sentence in kept))
    return text if text.endswith(".") else text + "."


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return "frame" if value is FRAME else "..." if value is ... else repr(value)

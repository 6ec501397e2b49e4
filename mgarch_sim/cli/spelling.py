"""Formatting the options in a message as command-line flags."""

import re
import shlex
from collections.abc import Callable, Mapping
from typing import Any

from mgarch_sim.common.messages import FRAME, Call, Option, PythonOrCli, parts_of
from mgarch_sim.model.catalog import MODELS

_MODEL_NAMES = {entry.class_name: name for name, entry in MODELS.items() if not entry.options}
_MARGIN_OPTIONS = ("mean", "lags", "ma", "vol", "p", "o", "q", "power", "rails")
_OPTIONS_OF_FIT = ("model", "margin", "method", "missing", "drop_unusable")


class Spelling:
    """Spells messages for a command that has these `flags`, named as in Python."""

    def __init__(self, flags: set[str]) -> None:
        self.flags = {"model" if flag == "models" else flag for flag in flags}
        self.model_options: dict[str, str] = {}
        """For each option of the models in use, the command name of a model that has it."""

    def translate(self, message: str) -> str:
        return _spell(message, self._option, self._call)

    def _call(self, call: Call) -> str:
        options = dict(call.options)
        if call.name == "Margin":
            return self._flag("margin", _with_options(options.pop("vol", "egarch"), options))
        if call.name in _MODEL_NAMES:
            return self._flag("model", _with_options(_MODEL_NAMES[call.name], options))
        return f"{call} (in Python)"

    def _option(self, option: Option) -> str:
        name, values = option
        # In `measure`, --method selects the estimator, and is not the `method` of its messages.
        is_flag = name in self.flags and not (name == "method" and "on" in self.flags)
        if not values:
            return _as_flag(name) if is_flag else name
        if is_flag or (name in _OPTIONS_OF_FIT and name not in self.flags):
            return " or ".join(self._flag(name, value) for value in values)
        if model := self.model_options.get(name):
            models = (_with_options(model, {name: value}) for value in values)
            return " or ".join(self._flag("model", each) for each in models)
        return _as_setting(option) if name in _MARGIN_OPTIONS else f"{option} (in Python)"

    def _flag(self, name: str, value: Any) -> str:
        if isinstance(value, bool) or value is ...:
            text = _as_flag(f"no_{name}" if value is False else name)
        else:
            text = f"{_as_flag(name)} {_for_shell(_plain(value))}"
        return text if name in self.flags else f"{text} (an option of fit)"


def with_settings(message: str) -> str:
    """Spell the options as they follow the colon of `--margin`: ``mean=ar``."""
    return _spell(message, _as_setting, str)


def _spell(message: str, option: Callable[[Option], str], call: Callable[[Call], str]) -> str:
    words = []
    for part in parts_of(message):
        if isinstance(part, PythonOrCli):
            words.append(_spell(part.command, option, call))
        elif isinstance(part, Option):
            words.append(option(part))
        else:
            words.append(call(part) if isinstance(part, Call) else part)
    return "".join(words)


def _as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _as_setting(option: Option) -> str:
    return " or ".join(f"{option.name}={_plain(value)}" for value in option.values) or option.name


def _with_options(name: str, options: Mapping[str, Any]) -> str:
    settings = ",".join(f"{key}={_plain(value)}" for key, value in options.items())
    return f"{name}:{settings}" if settings else name


def _plain(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "+".join(map(_plain, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "FILE" if value is FRAME else "..." if value is ... else str(value)


def _for_shell(value: str) -> str:
    """Double quotes where they are safe, since every shell knows them."""
    if re.fullmatch(r"[\w:=,./+-]*\w", value):
        return value
    return shlex.quote(value) if re.search(r'["$`\\!]', value) else f'"{value}"'

"""The library's messages spell options in Python. This respells them for the command line."""

import json
import re
import shlex
from collections.abc import Iterable

from mgarch_sim.model.catalog import MODELS

_LITERAL = (
    r"""(?:"(?:[^"\\]|\\.)*"|'[^']*'|True\b|False\b|frame\b|\.\.\.|"""
    r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
)
_MODEL_NAMES = {entry.class_name: name for name, entry in MODELS.items() if not entry.options}
_ARGUMENTS = rf"\((?:\w+={_LITERAL}(?:, )?)*\)"
_MODEL = rf"(?:{'|'.join(_MODEL_NAMES)})\b(?:{_ARGUMENTS}|(?!\())"
# A bare class is a remedy only after these words: DCC and CCC are tickers too.
_OFFER = r"\b(?:such as|[Uu]se|[Tt]ry|or) "
_TOKENS = (
    r"(?P<quoted>(?<![\w=])'[^']*'(?!\w))",
    rf"(?P<model>(?:(?P<offer>{_OFFER})|(?<=: )(?=\w+\())(?P<call>{_MODEL}))",
    rf"(?P<margin>\bMargin{_ARGUMENTS})",
    r"(?P<label>\b\w+\([^()]*\))",
    rf"(?P<option>(?<![^\s(])(?P<name>[a-z_]+)=(?P<values>{_LITERAL}"
    rf"""(?:(?:, | or )(?="){_LITERAL})*)(?![\w/\\]))""",
    r"(?P<subject>^(?:[a-z_]+(?= must )|(?:weights|groups|regressors|signals)(?= [a-z]+ )))",
)
_MARGIN_OPTIONS = ("mean", "lags", "ma", "vol", "p", "o", "q", "power", "rails")
_OPTIONS_OF_FIT = ("model", "margin", "method", "missing", "drop_unusable")
# Remedies that are Python code, or that name what only Python has.
_REWORDINGS = {
    r"take np\.log\(prices\)\.diff\(\), or ": "",
    r": series\.index = \S+\(\)": "",
    r"weights\.reindex\(dates, method=\"ffill\"\)": "hold_weights=True",
    r"Add one, or give one set of weights": "Add one, or hold the last with hold_weights=True",
    r": a list, a dict by asset, or a DataFrame of dates by assets": "",
    r"see `failures`": "failures.csv in the folder of out=... lists them",
    r"a file written by save": "a file written by fit",
    r"with NaN for one": "with empty cells for one",
    r"mark an unknown price as NaN": "leave an unknown price empty",
    r"Pass standardized residuals, such as fit\.std_resid,": 'Use on="residuals"',
    r"use fischer_test": "rely on Fischer's test",
    r"assets=\(a, b\), or use candlestick_matrix": "assets=...",
    r"agreement\(\.\.\., (dist=\S+)\)": r"\1",
    r"(?<=simpler )Margin\b|(?<=another )Margin\b": "margin=...",
    r"^With tail=(\S+), paths must": r"With tail=\1, --paths must",
}


class Spelling:
    """Translates for a command that has these `flags`, named as in Python."""

    def __init__(self, flags: set[str]) -> None:
        self.flags = {"model" if flag == "models" else flag for flag in flags}
        self.model_options: dict[str, str] = {}
        """For each option of the models in use, the command name of a model that has it."""
        self._protected: set[str] = set()

    def protect(self, names: Iterable[object]) -> None:
        """Never change these names of assets, files or models, whatever they look like."""
        self._protected |= {text for text in map(str, names) if re.search(r"[=(]", text)}

    def translate(self, message: str) -> str:
        for pattern, wording in _REWORDINGS.items():
            message = re.sub(pattern, wording, message)
        present = sorted((name for name in self._protected if name in message), key=len)
        patterns = (*map(re.escape, reversed(present)), *_TOKENS)
        return re.sub("|".join(patterns), self._respell, message)

    def _respell(self, found: re.Match[str]) -> str:
        if found["model"]:
            name = _MODEL_NAMES[found["call"].partition("(")[0]]
            value = _with_options(name, _arguments(found["call"]))
            return (found["offer"] or "") + self._flag("model", value)
        if found["margin"]:
            options = _arguments(found["margin"])
            return self._flag("margin", _with_options(options.pop("vol", "egarch"), options))
        if found["option"]:
            values = re.findall(_LITERAL, found["values"])
            return self._option(found["name"], values) or f"{found[0]} (in Python)"
        if found["subject"] in self.flags:
            return _as_flag(found["subject"])
        return found[0]

    def _option(self, name: str, literals: list[str]) -> str | None:
        # `measure --method` chooses a measure. The library's messages mean that measure's option.
        is_namesake = name == "method" and "on" in self.flags
        if not is_namesake and name in (*self.flags, *_OPTIONS_OF_FIT):
            return " or ".join(self._setting(name, literal) for literal in literals)
        settings = [f"{name}={_plain(literal)}" for literal in literals]
        if name in self.model_options:
            model = self.model_options[name]
            return " or ".join(self._flag("model", f"{model}:{each}") for each in settings)
        return " or ".join(settings) if name in _MARGIN_OPTIONS else None

    def _setting(self, name: str, literal: str) -> str:
        if literal in ("True", "False", "..."):
            return self._flag(name, None, "no_" * (literal == "False"))
        return self._flag(name, "FILE" if literal == "frame" else _plain(literal))

    def _flag(self, name: str, value: str | None, prefix: str = "") -> str:
        text = _as_flag(prefix + name) + ("" if value is None else f" {_for_shell(value)}")
        return text if name in self.flags else f"{text} (an option of fit)"


def without_options(message: str) -> str:
    """Drop the sentences that offer an option, for a file to which the flags do not apply."""
    if hasattr(message, "parts"):
        return message
    sentences = re.split(r"(?<=\.) (?=[A-Z])", message)
    offers = rf"(?<![^\s(])[a-z_]+={_LITERAL}"
    return " ".join([sentences[0], *(s for s in sentences[1:] if not re.search(offers, s))])


def _as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _arguments(call: str) -> dict[str, str]:
    return {name: _plain(literal) for name, literal in re.findall(rf"(\w+)=({_LITERAL})", call)}


def _with_options(name: str, options: dict[str, str]) -> str:
    return name + ":" * bool(options) + ",".join(map("=".join, options.items()))


def _plain(literal: str) -> str:
    if literal.startswith('"'):
        try:
            return json.loads(literal)
        except ValueError:
            return literal[1:-1]
    return literal[1:-1] if literal.startswith("'") else literal.lower()


def _for_shell(value: str) -> str:
    """Double quotes where they are safe, since every shell knows them."""
    if re.fullmatch(r"[\w:=,./-]*\w", value):
        return value
    return shlex.quote(value) if re.search(r'["$`\\!]', value) else f'"{value}"'

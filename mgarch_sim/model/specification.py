"""A model's options: checked, named, and written to a saved file."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Self

from mgarch_sim.common.errors import DataError, check_choice, invalid
from mgarch_sim.engine.interface import Engine, Estimator
from mgarch_sim.margins.choice import (
    as_choice,
    candidates_of,
    choice_for,
    choice_from_record,
    choice_to_record,
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Specification(ABC):
    """Each field is an option. `dist` and `margin` mean the same in every model that has them."""

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if isinstance(option.default, bool):
                check_choice(option.name, value, (False, True))
            elif option.name == "dist":
                check_choice("dist", value, ("t", "normal"))
            elif option.name == "margin":
                object.__setattr__(self, "margin", as_choice(value))

    def __repr__(self) -> str:
        changed = (f"{option}={value!r}" for option, value in self._changed().items())
        return f"{type(self).__name__}({', '.join(changed)})"

    @property
    def name(self) -> str:
        """The class, with any option that is not at its default."""
        margin = self._changed().get("margin", "")
        return repr(self).replace(f"={margin!r}", f"={margin}").removesuffix("()")

    @property
    @abstractmethod
    def estimator(self) -> Estimator:
        """What the engine needs of the model. It is not part of the public interface."""

    def as_fitted(self, engine: Engine) -> Self:
        """This model or, if `engine` was given other margins, the model that has those."""
        if (choice := self.estimator.margin) is None or engine.margins is None:
            return self
        specs = dict(engine.margins.specs.items())
        with suppress(DataError):
            if all(
                spec in candidates_of(choice_for(choice, asset)) for asset, spec in specs.items()
            ):
                return self
        first, *others = set(specs.values())
        model = replace(self, margin=specs if others else first)  # type: ignore[call-arg]
        engine.estimator = model.estimator
        return model

    def to_record(self) -> dict[str, Any]:
        options = {option.name: getattr(self, option.name) for option in fields(self)}
        if "margin" in options:
            options["margin"] = choice_to_record(options["margin"])
        return {"model": type(self).__name__, "options": options}

    @classmethod
    def from_record(cls, options: dict[str, Any]) -> Self:
        if "margin" in options:
            options = options | {"margin": choice_from_record(options["margin"])}
        return cls(**options)

    def _changed(self) -> dict[str, Any]:
        values = ((option, getattr(self, option.name)) for option in fields(self))
        return {option.name: value for option, value in values if value != option.default}


def check_number(name: str, value: Any) -> None:
    """Raise unless `value` is a positive, finite number."""
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < math.inf:
        raise invalid(name, "be a positive number", value)


def check_shrinkage(value: Any, rules: tuple[str, ...]) -> None:
    """Raise unless `value` is an intensity, or names one of the `rules` that estimate it."""
    if not isinstance(value, Real):
        check_choice("shrinkage", value, rules)
    elif not 0 <= float(value) <= 1:
        raise invalid("shrinkage", "lie between 0 and 1", value)

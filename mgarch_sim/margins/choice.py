"""What a model's `margin=` may be: one margin, the best of several, or either for each asset."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any

import numpy as np

from mgarch_sim.common.errors import DataError, check_choice, format_names
from mgarch_sim.margins.spec import Margin


@dataclass(frozen=True)
class BestMargin:
    """Fit several margins to each asset, and keep the one with the least information criterion.

    Candidates are scored on the same days: those after the longest hold-back among them. One that
    cannot be fitted is passed over. `result.margins.specs` says which each asset got.

    Parameters
    ----------
    candidates : sequence of Margin
    criterion : {"bic", "aic"}
    """

    candidates: Sequence[Margin]
    _: KW_ONLY
    criterion: str = "bic"

    def __post_init__(self) -> None:
        given = self.candidates
        if not isinstance(given, list | tuple) or not all(isinstance(m, Margin) for m in given):
            raise TypeError(
                f'BestMargin takes a list like [Margin(), Margin(vol="garch")]; got {given!r}.'
            )
        if not given:
            raise ValueError("BestMargin needs at least one Margin to choose from.")
        object.__setattr__(self, "candidates", tuple(dict.fromkeys(given)))
        object.__setattr__(self, "criterion", str(self.criterion).lower())
        check_choice("criterion", self.criterion, ("bic", "aic"))

    def __str__(self) -> str:
        return f"best by {self.criterion.upper()} of {' | '.join(map(str, self.candidates))}"


class MarginByAsset(Mapping[Hashable, Margin | BestMargin]):
    """A margin for each asset, frozen so that a model that holds it stays hashable."""

    def __init__(self, choices: Mapping[Hashable, Any]) -> None:
        if not choices:
            raise ValueError("margin is an empty dict. Map each asset's name to a Margin.")
        for asset, choice in choices.items():
            if not isinstance(choice, Margin | BestMargin):
                raise TypeError(
                    f'The margin of {asset} must be like Margin(vol="garch"); got {choice!r}. '
                    "Pass fitted arch results to fit, as margins=results."
                )
        self._choices = dict(choices)

    def __getitem__(self, asset: Hashable) -> Margin | BestMargin:
        return self._choices[asset]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._choices)

    def __len__(self) -> int:
        return len(self._choices)

    def __hash__(self) -> int:
        return hash(frozenset(self._choices.items()))

    def __repr__(self) -> str:
        return repr(self._choices)

    def __str__(self) -> str:
        groups: dict[Margin | BestMargin, list[Hashable]] = {}
        for asset, choice in self.items():
            groups.setdefault(choice, []).append(asset)
        return "; ".join(
            f"{format_names(assets, 3)}: {choice}" for choice, assets in groups.items()
        )


MarginChoice = Margin | BestMargin | MarginByAsset


def as_choice(value: Any) -> MarginChoice:
    """Check a model's `margin` option, and make it hashable."""
    if isinstance(value, MarginChoice):
        return value
    if isinstance(value, Mapping):
        return MarginByAsset(value)
    raise TypeError(
        f'margin must be like Margin(vol="garch"), a BestMargin, or a dict of them by asset; got '
        f"{value!r}."
    )


def choice_for(choice: MarginChoice, asset: Hashable) -> Margin | BestMargin:
    """What `choice` says of one asset."""
    if not isinstance(choice, MarginByAsset):
        return choice
    if asset not in choice:
        raise DataError(
            f"margin has no entry for {asset}; it names {format_names(choice)}. Give a Margin for "
            "each asset."
        )
    return choice[asset]


def candidates_of(choice: MarginChoice) -> list[Margin]:
    """Every margin that some asset may get."""
    if isinstance(choice, MarginByAsset):
        return [spec for own in choice.values() for spec in candidates_of(own)]
    return [choice] if isinstance(choice, Margin) else list(choice.candidates)


def choice_to_record(choice: MarginChoice) -> dict[str, Any]:
    """Plain JSON, from which `choice_from_record` rebuilds `choice`."""
    if isinstance(choice, Margin):
        return {option: _plain(value) for option, value in asdict(choice).items()}
    if isinstance(choice, BestMargin):
        candidates = [choice_to_record(spec) for spec in choice.candidates]
        return {"candidates": candidates, "criterion": choice.criterion}
    return {"by_asset": [[_plain(asset), choice_to_record(own)] for asset, own in choice.items()]}


def choice_from_record(record: Any) -> MarginChoice:
    """Rebuild a choice, with the checks that a user's arguments get. Raises ValueError."""
    try:
        if "by_asset" in record:
            pairs = record["by_asset"]
            return MarginByAsset({_label(asset): choice_from_record(own) for asset, own in pairs})
        if "candidates" in record:
            return BestMargin(
                **record | {"candidates": [Margin(**m) for m in record["candidates"]]}
            )
        return Margin(**record)
    except TypeError as error:
        raise ValueError(f"the margin is not one that this release knows ({error})") from None


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    return value.item() if isinstance(value, np.generic) else value


def _label(name: Any) -> Hashable:
    return tuple(map(_label, name)) if isinstance(name, list) else name

"""The volatility processes. A `Margin` gets the first that has its name and covers its orders."""

from pkgutil import resolve_name

from mgarch_sim.margins.volatility.protocol import VolatilityProcess

_CLASSES = (
    "egarch:EGARCH",
    "garch:GARCH",
    "adapted:GeneralGARCH",
    "adapted:ARCH",
    "adapted:APARCH",
    "adapted:FIGARCH",
    "adapted:FIAPARCH",
    "adapted:HARCH",
    "adapted:NGARCH",
    "adapted:ConstantVariance",
)
PROCESSES: list[type[VolatilityProcess]] = [
    resolve_name(f"{__package__}.{path}") for path in _CLASSES
]

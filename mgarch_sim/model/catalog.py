"""The list of models. It names their classes without loading them, so `--help` stays quick."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any, NamedTuple


class Entry(NamedTuple):
    module: str
    """The file of this package that defines the class."""
    class_name: str
    options: Mapping[str, Any] = {}

    def load(self) -> Any:
        return resolve_name(f"{__package__}.{self.module}:{self.class_name}")


MODELS = {
    "sim-deco": Entry("correlation", "SimilarityDECO"),
    "sim-dcc": Entry("correlation", "SimilarityDCC"),
    "dcc": Entry("correlation", "DCC"),
    "cdcc": Entry("correlation", "DCC", {"corrected": True}),
    "adcc": Entry("correlation", "DCC", {"asymmetric": True}),
    "deco": Entry("correlation", "DECO"),
    "ccc": Entry("correlation", "CCC"),
    "cascade-deco": Entry("correlation", "CascadeDECO"),
    "robust-dcc": Entry("correlation", "RobustDCC"),
    "cascade": Entry("cascade", "CascadeCovariance"),
    "ewma": Entry("baselines", "EWMA"),
    "sample": Entry("baselines", "SampleCovariance"),
    "bekk": Entry("bekk", "BEKK"),
    "copula-dcc": Entry("copula", "CopulaDCC"),
    "go-garch": Entry("gogarch", "GOGARCH"),
}
"""Every model, by its name on the command line."""

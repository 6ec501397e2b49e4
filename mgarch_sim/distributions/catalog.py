"""The univariate distributions, by name."""

from pkgutil import resolve_name

from mgarch_sim.distributions.protocol import Distribution

_CLASSES = (
    "normal:Normal",
    "student:StudentT",
    "skewed_student:SkewedStudentT",
    "generalized_error:GeneralizedError",
)
DISTRIBUTIONS: dict[str, type[Distribution]] = {
    kind.name: kind for kind in (resolve_name(f"{__package__}.{path}") for path in _CLASSES)
}

"""Models of margins and a correlation recursion: their options and their documentation."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from mgarch_sim.common.errors import check_choice, check_count
from mgarch_sim.common.messages import option
from mgarch_sim.dynamics.blocks.groups import GroupMapping
from mgarch_sim.dynamics.constant import ConstantRecursion
from mgarch_sim.dynamics.dcc.corrected import CorrectedRecursion
from mgarch_sim.dynamics.dcc.recursion import DCCRecursion
from mgarch_sim.dynamics.dcc.robust import RobustCascadeRecursion, RobustRecursion
from mgarch_sim.dynamics.dcc.structures import CompositePairs, MeanCorrelation, Structure
from mgarch_sim.dynamics.equicorrelation.cascade import CascadeDECORecursion
from mgarch_sim.dynamics.equicorrelation.similarity import SimilarityRecursion
from mgarch_sim.dynamics.protocol import CorrelationRecursion
from mgarch_sim.engine.archive import decode_label
from mgarch_sim.engine.interface import Estimator
from mgarch_sim.engine.two_stage.engine import TwoStageEstimator
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.base import Model
from mgarch_sim.model.specification import check_number, check_shrinkage


@dataclass(frozen=True, kw_only=True, repr=False)
class TwoStageModel(Model):
    """Margins and a correlation recursion. A subclass adds its options and `recursion`."""

    dist: str = "t"
    margin: Any = Margin()  # noqa: RUF009

    @property
    def estimator(self) -> Estimator:
        return TwoStageEstimator(self.name, self.recursion, self.dist, self.margin)

    @property
    @abstractmethod
    def recursion(self) -> CorrelationRecursion: ...


@dataclass(frozen=True, kw_only=True, repr=False)
class _SignalModel(TwoStageModel):
    signals: Sequence[str] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        names = (self.signals,) if isinstance(self.signals, str) else self.signals
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise TypeError(
                option("signals") + " must list column names. Their data go to fit(signals=frame)."
            )
        object.__setattr__(self, "signals", tuple(dict.fromkeys(names)))


@dataclass(frozen=True, kw_only=True, repr=False)
class _GroupedModel(_SignalModel):
    groups: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.groups is not None:
            object.__setattr__(self, "groups", GroupMapping(self.groups))

    @property
    def estimator(self) -> Estimator:
        return TwoStageEstimator(self.name, self.recursion, self.dist, self.margin, self.groups)

    def to_record(self) -> dict[str, Any]:
        # As pairs, since JSON would turn the keys of a mapping into text.
        record = super().to_record()
        record["options"]["groups"] = None if self.groups is None else list(self.groups.items())
        return record

    @classmethod
    def from_record(cls, options: dict[str, Any]) -> Self:
        if (pairs := options.get("groups")) is not None:
            options = options | {"groups": dict(decode_label(pairs))}
        return super().from_record(options)


@dataclass(frozen=True, kw_only=True, repr=False)
class _SimilarityModel(_SignalModel):
    p: int = 1
    q: int = 1
    targeting: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("p", self.p)
        check_count("q", self.q)


@dataclass(frozen=True, kw_only=True, repr=False)
class SimilarityDECO(_GroupedModel, _SimilarityModel):
    """Archakov's similarity-driven equicorrelation (eq. 16), for any number of assets.

    With u = (sum z)^2 / n, v = z'z - u and phi = log((1 + (n-1) rho) / (1 - rho)) / n::

        phi[t] = alpha + beta phi[t-1] + kappa log(u[t-1] / v[t-1]) / n

    It takes panels with gaps, and its cost is linear in assets and in days.

    Parameters
    ----------
    p, q : int
        Lags of log(u / v) and of phi. Later lags are named `kappa[2]`, `beta[2]` and so on.
    targeting : bool
        Drop `alpha`, and centre the path on the mean sample correlation.
    signals : sequence of str
        Columns of ``fit(signals=...)``. Each adds `delta[name]` times the previous day's value,
        less its mean. Forecasts past one step, and simulations, hold them at their means.
    groups : mapping or Series, optional
        Each asset's group, for one correlation within each group and one between each two. Each
        group has its own `alpha[group]`, and `a[between]` and `b[between]` move the correlations
        between groups as in `RobustDCC`. Names that the returns do not have are ignored.
    dist : {"t", "normal"}
        The joint distribution of the standardized residuals. "t" adds the parameter `nu`.
    margin : Margin, BestMargin, or a mapping from asset to either
        The model of each asset's mean and volatility.
    """

    @property
    def recursion(self) -> CorrelationRecursion:
        return SimilarityRecursion(self.p, self.q, self.targeting, tuple(self.signals))


@dataclass(frozen=True, kw_only=True, repr=False)
class SimilarityDCC(_SimilarityModel):
    """Archakov's similarity-driven correlation of two assets (eq. 15). With phi = atanh(rho)::

        phi[t] = alpha + beta phi[t-1] + kappa log((z1 + z2)^2 / (z1 - z2)^2)[t-1] / 2

    It takes the options of `SimilarityDECO` but `groups`, and equals it on two assets.
    """

    @property
    def recursion(self) -> CorrelationRecursion:
        return SimilarityRecursion(
            self.p, self.q, self.targeting, tuple(self.signals), pair_only=True
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class _MatrixModel(_SignalModel):
    asymmetric: bool = False
    method: str = "full"
    pairs: str = "contiguous"
    shrinkage: float | str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("method", self.method, ("full", "composite"))
        check_choice("pairs", self.pairs, ("contiguous", "all"))
        if self.method == "full" and self.pairs == "all":
            raise ValueError(
                option("pairs") + " applies only with " + option("method", "composite") + "."
            )
        check_shrinkage(self.shrinkage, ("auto", "ledoit-wolf", "nonlinear"))

    @property
    def _structure(self) -> Structure:
        return Structure() if self.method == "full" else CompositePairs(self.pairs == "contiguous")


@dataclass(frozen=True, kw_only=True, repr=False)
class DCC(_MatrixModel):
    """Engle's dynamic conditional correlation: R[t] is Q[t] scaled to a unit diagonal, and ::

        Q[t] = (1 - a - b) Qbar + a z z'[t-1] + b Q[t-1],    Qbar = Z'Z / T

    Parameters
    ----------
    corrected : bool
        Aielli's correction: sqrt(diag Q) z takes the place of z.
    asymmetric : bool
        Add g (m m' - Nbar), where m = min(z, 0), after Cappiello, Engle and Sheppard.
    method : {"full", "composite"}
        "composite" maximizes the mean likelihood of pairs, which suits hundreds of assets.
    pairs : {"contiguous", "all"}
        The pairs of a composite likelihood. Contiguous pairs follow the order of the columns.
    shrinkage : float, "auto", "ledoit-wolf" or "nonlinear"
        How far Qbar is moved toward equicorrelation. "ledoit-wolf" estimates that; "auto" does so
        only for a composite fit with fewer than two rows per asset. "nonlinear" shrinks Qbar's
        eigenvalues instead; with a composite likelihood that is Engle, Ledoit and Wolf's DCC-NL.
    signals : sequence of str
        Columns of ``fit(signals=...)``. Each adds `delta[name]`. The market factor of Q's intercept
        is scaled by exp(delta' x), where x is the previous day's signals less their means.
    dist, margin
        As for `SimilarityDECO`.
    """

    corrected: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.corrected and self.asymmetric:
            raise ValueError("Aielli's correction has no asymmetric form. Choose one of the two.")

    @property
    def recursion(self) -> CorrelationRecursion:
        kind = CorrectedRecursion if self.corrected else DCCRecursion
        return kind(self._structure, self.asymmetric, self.shrinkage, tuple(self.signals))


@dataclass(frozen=True, kw_only=True, repr=False)
class DECO(_GroupedModel):
    """Engle and Kelly's dynamic equicorrelation: rho[t] is the mean correlation of a DCC's Q[t].

    Parameters
    ----------
    corrected : bool
        Drive Q as Aielli does, which is the paper's choice.
    signals
        As for `DCC`.
    groups : mapping or Series, optional
        Each asset's group. The mean is then taken within each group and between each two.
    dist, margin
        As for `SimilarityDECO`.
    """

    corrected: bool = True

    @property
    def recursion(self) -> CorrelationRecursion:
        kind = CorrectedRecursion if self.corrected else DCCRecursion
        return kind(MeanCorrelation(), signals=tuple(self.signals))


@dataclass(frozen=True, kw_only=True, repr=False)
class CCC(TwoStageModel):
    """Bollerslev's constant conditional correlation: Z'Z / T scaled to a unit diagonal.

    Parameters
    ----------
    dist, margin
        As for `SimilarityDECO`.
    """

    @property
    def recursion(self) -> CorrelationRecursion:
        return ConstantRecursion()


@dataclass(frozen=True, kw_only=True, repr=False)
class CascadeDECO(_GroupedModel):
    """A robust equicorrelation with three decay rates and a leverage effect. Not from a paper.

    L(d) is the log ratio of u and v, each divided by z'z + 2n and smoothed with decay d, and F is
    a smoothed negative sum of z; both start at 0::

        n phi = level + fast L(0.9) + medium L(0.98) + slow L(0.996) + leverage F

    It takes panels with gaps, and its cost is linear in assets and in days.

    Parameters
    ----------
    anchored : bool
        Keep long forecasts and simulations at the level of the fitted path, from which they
        otherwise drift. The fit is the same.
    signals : sequence of str
        Each adds `delta[name]` times the previous day's value, less its mean, to n phi.
    groups : mapping or Series, optional
        As for `SimilarityDECO`, with a `level[group]` for each group, and between the groups the
        recursion of ``RobustDCC(cascade=True)``.
    dist, margin
        As for `SimilarityDECO`.
    """

    anchored: bool = False

    @property
    def recursion(self) -> CorrelationRecursion:
        return CascadeDECORecursion(self.anchored, tuple(self.signals))


@dataclass(frozen=True, kw_only=True, repr=False)
class RobustDCC(_MatrixModel):
    """DCC driven by a bounded residual, so that outliers barely move it. Not from a paper. ::

        y = z / sqrt(damping + z' Rbar^-1 z / n),    Rbar the sample correlation of z

    Parameters
    ----------
    damping : float
        Larger values move the model toward plain DCC.
    cascade : bool
        Mix `CascadeDECO`'s three decay rates. The weights `fast`, `medium` and `slow` then take
        the place of `a` and `b`.
    asymmetric, method, pairs, shrinkage, signals, dist, margin
        As for `DCC`.
    """

    damping: float = 2.0
    cascade: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("damping", self.damping)

    @property
    def recursion(self) -> CorrelationRecursion:
        kind = RobustCascadeRecursion if self.cascade else RobustRecursion
        return kind(
            self._structure, self.asymmetric, self.shrinkage, tuple(self.signals), self.damping
        )

"""What an analysis finds: the figures of a certificate, as records that read like its JSON."""

import math
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

from qsq_core.base import JsonRecord
from qsq_core.theory.bounds import Condition

Status = Literal["certified", "conditional", "not_certified"]

# Each of these means that the bound rests on something that the data do not establish.
CONDITIONAL_CAVEATS = frozenset(
    {
        "drift",
        "model",
        "leakage",
        "phase_assumed",
        "phase_unresolved",
        "adaptive_data",
        "suspect",
        "threshold",
        "rounded",
        "no_decay",
        "stolen_light",
    }
)


@dataclass(frozen=True)
class Quantity(JsonRecord):
    """A formula at the measured rates, and its worst value over the confidence box.

    `bound` is None where a condition of the formula fails somewhere in the box.
    """

    estimate: float
    bound: float | None


@dataclass(frozen=True)
class Caveat(JsonRecord):
    """Something that a reader must know. `code` is stable, and `message` is for people."""

    code: str
    message: str


@dataclass(frozen=True)
class Check(JsonRecord):
    """A test of the assumptions. `lengths` names the worst offenders when it is rejected."""

    name: Literal["drift", "model", "leakage"]
    statistic: float
    dof: int
    p_value: float
    rejected: bool
    lengths: tuple[int, ...] = ()


@dataclass(frozen=True)
class ShortResult(JsonRecord):
    """The short-sequence theorem, from n = 0, 2 and 4.

    Its three figures hold in one basis. The long-sequence fidelity may need another.
    """

    sqrt_sum: Quantity
    fidelity: Quantity | None
    state_fidelity: Quantity | None
    measurement_distance: Quantity | None


@dataclass(frozen=True)
class LongResult(JsonRecord):
    """Bounds on the rotation eigenvalue λ, and the fidelity that follows.

    The phase bound uses ε at `shift` + 2jk for k = 0…3, or a comb with that spacing. `ladder` lists the j of
    each rung up to it, and `signed` says that odd lengths then narrowed the bound. `ell` is None where no
    long sequence improves the modulus. While `branch` is "unresolved" the figures hold only if
    |θ − π/2| < `phase_window` is known from elsewhere.
    """

    j: int
    ell: int | None
    phase_error: Quantity | None
    modulus: Quantity | None
    fidelity: Quantity | None
    shift: int
    ladder: tuple[int, ...]
    branch: Literal["resolved", "assumed", "unresolved"]
    phase_window: float | None
    signed: bool = False


@dataclass(frozen=True)
class RobustResult(JsonRecord):
    """The headline bounds the mean fidelity of the best 1 − `trimmed_share` of the run's last `shots` shots.

    With the same confidence, `all_shots` bounds their plain mean, and `if_steady` a gate that never changed.
    For words, `if_leaky` takes the headline's place if the ion leaks.
    """

    trimmed_share: float
    shots: int
    all_shots: float
    if_steady: float
    if_leaky: float | None = None


@dataclass(frozen=True)
class WiderBound(JsonRecord):
    """What the same shots certify if more of them are set aside than was allowed. It meets no target."""

    fidelity_lower_bound: float
    trimmed_share: float


@dataclass(frozen=True)
class Measured(JsonRecord):
    """An estimate and its standard error. Where the likelihood is lopsided, the wider side sets the error."""

    value: float
    error: float

    @property
    def is_clear(self) -> bool:
        """Whether it differs from 0 by more than two standard errors."""
        return abs(self.value) > 2.001 * self.error

    @property
    def size(self) -> "Measured":
        return Measured(abs(self.value), self.error)

    def times(self, factor: float) -> "Measured":
        return Measured(self.value * factor, self.error * abs(factor))


@dataclass(frozen=True)
class Estimates(JsonRecord):
    """What a fit makes of the run, never a bound.

    `angle_error` is the mean of θ − π/2, or its size unless `signed`, and `angle_spread` its rms from shot to
    shot, in rad. `decay` is 1 − |λ|. `readout_error` is the contrast that preparation and readout lose.
    `flip_excess` is how much more often a flipped qubit reads wrong than one that is back at |0⟩. An uneven
    readout does that, and so does a tilted axis, about which two gates cannot flip the qubit fully.
    """

    angle_error: Measured
    signed: bool
    angle_spread: Measured
    decay: Measured
    readout_error: Measured
    flip_excess: Measured = Measured(0.0, 1.0)

    @property
    def decoherence(self) -> Measured:
        """The infidelity that the decay alone would give."""
        return Measured(-2 / 3 * math.expm1(-self.decay.value), 2 / 3 * self.decay.error)

    @property
    def infidelity(self) -> float:
        """The mean that a certificate would approach if it knew each shot's λ exactly."""
        turned = math.cos(self.angle_error.value) * math.exp(-(self.angle_spread.value**2) / 2)
        return 2 / 3 - math.exp(-self.decay.value) * (1 + turned) / 3


@dataclass(frozen=True)
class ErrorBudget(JsonRecord):
    """An estimate from a fit, never a bound: four parts that add up to the certified infidelity.

    `angle_noise` is the part of `angle` that the angle's spread costs.
    """

    angle: float
    decoherence: float
    readout: float
    statistics: float
    angle_error: float
    readout_error: float
    label: str = "estimate"
    angle_noise: float = 0.0


@dataclass(frozen=True)
class Cause(JsonRecord):
    """Something to mend, and its `share` of the error of a letter if it has one."""

    name: str
    share: float | None = None


@dataclass(frozen=True)
class GateSetEstimates(JsonRecord):
    """What fits make of a run of words, never a bound. docs/theory.md gives the units and the signs.

    A figure is None if the run did not measure it. `causes` are those that the advice names, in its order.
    """

    error_per_letter: Measured
    readout_error: Measured
    leakage: Measured | None = None
    area_error: Measured | None = None
    detuning: Measured | None = None
    detuning_hz: Measured | None = None
    phase_error: Measured | None = None
    decoherence: Measured | None = None
    causes: tuple[Cause, ...] = ()


@dataclass(frozen=True)
class CircuitBound(JsonRecord):
    """Over all shots, circuits of so many `cliffords` on average have at most this mean infidelity."""

    cliffords: float
    error_upper_bound: float


@dataclass(frozen=True)
class Crosstalk(JsonRecord):
    """An estimate, never a bound. `shares[i][j]` is the share of ion j's Rabi frequency that reaches ion i.

    It is 0 where none is resolved, and None for ions too far apart to be looked at. `errors` has the standard
    errors, and `resolution` the least share that would be found.
    """

    shares: tuple[tuple[float | None, ...], ...]
    errors: tuple[tuple[float | None, ...], ...]
    resolution: float


@dataclass(frozen=True)
class GateSet(JsonRecord):
    """What the words method certified: an alphabet, with the pulses of each letter.

    The `shots` that enter the bound had `scale` letters on average, and `wrong` of them were wrong or lost.
    `if_steady` bounds the fidelity of gates that never change, even where the headline has no bound.
    `leakage_checked` says whether the leakage check had the power to find any. `pulse_time` is in seconds.
    """

    alphabet: str
    letters: tuple[tuple[int, ...], ...]
    scale: float
    shots: int
    wrong: int
    estimates: GateSetEstimates | None = None
    if_steady: float | None = None
    circuits: CircuitBound | None = None
    leakage_checked: bool = False
    pulse_time: float | None = None


@dataclass(frozen=True)
class Simulation(JsonRecord):
    """`lab_frame_fidelity` is one gate's fidelity to √X itself, with no change of basis allowed."""

    true_fidelity: float
    lab_frame_fidelity: float | None = None


@dataclass(frozen=True, kw_only=True)
class Assessment(JsonRecord):
    """What a method's analysis returns. `Certificate` explains the fields, and puts them into words."""

    format: int = 1
    status: Status
    fidelity_lower_bound: float | None
    confidence: float
    method: str
    shots: int
    caveats: tuple[Caveat, ...] = ()
    short: ShortResult | None = None
    long: LongResult | None = None
    simulation: Simulation | None = None
    lost_shots: int = 0
    conditions: tuple[Condition, ...] = ()
    checks: tuple[Check, ...] = ()
    error_budget: ErrorBudget | None = None
    advice: str = ""
    robust: RobustResult | None = None
    estimates: Estimates | None = None
    gate_set: GateSet | None = None
    wider_bound: WiderBound | None = None
    ion: int | None = None
    ions: "tuple[Assessment, ...] | None" = None
    crosstalk: Crosstalk | None = None
    readout_crosstalk: float | None = None


_Assessed = TypeVar("_Assessed", bound=Assessment)


def with_caveats(found: _Assessed, *caveats: Caveat) -> _Assessed:
    """Add caveats, to every ion too, and withdraw "certified" if one of them undermines the bound."""
    status = found.status
    if status == "certified" and any(caveat.code in CONDITIONAL_CAVEATS for caveat in caveats):
        status = "conditional"
    ions = found.ions and tuple(with_caveats(ion, *caveats) for ion in found.ions)
    return replace(found, status=status, ions=ions, caveats=found.caveats + caveats)

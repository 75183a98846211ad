"""One cycle of Recalibrate in brief, as its result file, the applet's dataset and the history hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qsq_core.base import InputError, require_count, require_number, require_probability
from qsq_core.data.record._calibration import TUNED
from qsq_core.data.record._run import Run

EXPERIMENT = "Recalibrate"
EXTRAS_KEY = "recalibrate"


class Outcome(NamedTuple):
    label: str
    in_spec: bool = False
    commits: bool = False
    failure: bool = False

    @property
    def vouches(self) -> bool:
        """Whether the cycle ended with a certificate for the gate that it left."""
        return self.in_spec or self.commits


OUTCOMES = {
    "passed": Outcome("Passed", in_spec=True),
    "committed": Outcome("Committed", in_spec=True, commits=True),
    "improved": Outcome("Improved but below target", commits=True),
    "out_of_spec": Outcome("Out of specification", failure=True),
    "failed": Outcome("Failed", failure=True),
    "interrupted": Outcome("Interrupted"),
    "terminated": Outcome("Terminated"),
    "unfinished": Outcome("Unfinished"),
}
MEASURED = ("found_bound", "bound", "angle_error", "readout_error", "qubit_frequency", "light_shift")


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """`found_bound`, `angle_error` (unsigned) and `readout_error` are of the gate that the cycle found.

    `bound` and `values` are of the gate that it left, and `entry` is the number of its commit. The two bounds
    are certified fidelities, which hold together at `confidence`; every other figure is an estimate. `steps`
    tells in words what was done.
    """

    time: float
    rid: int | None
    outcome: str
    reason: str
    target: float
    confidence: float
    found_bound: float | None = None
    bound: float | None = None
    angle_error: float | None = None
    readout_error: float | None = None
    qubit_frequency: float | None = None
    light_shift: float | None = None
    entry: int | None = None
    values: Mapping[str, float] = field(default_factory=dict)
    steps: Sequence[str] = ()
    simulated: bool = False

    @property
    def kind(self) -> Outcome:
        return OUTCOMES[self.outcome]

    def __str__(self) -> str:
        return f"{self.kind.label}. {self.reason}"

    @classmethod
    def of(cls, run: Run) -> "Cycle":
        """A cycle that did not reach a verdict of its own takes it from how the run ended."""
        try:
            noted = {**_from_ending(run), **run.extras.get(EXTRAS_KEY, {})}
            values = noted.get("values", run.settings)
            if noted["outcome"] not in OUTCOMES:
                raise InputError(f"its outcome {noted['outcome']!r} is unknown")
            return cls(
                time=run.start_time,
                rid=run.rid,
                outcome=noted["outcome"],
                reason=str(noted["reason"]),
                target=require_probability("target_fidelity", run.arguments["target_fidelity"]),
                confidence=require_probability("confidence", run.arguments["confidence"]),
                entry=None if noted.get("entry") is None else require_count("entry", noted["entry"]),
                values={name: _setting(name, values[name]) for name in TUNED if name in values},
                steps=tuple(map(str, noted.get("steps", ()))),
                simulated=run.simulation is not None,
                **{key: _figure(key, noted[key]) for key in MEASURED if noted.get(key) is not None},
            )
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the record of the cycle is malformed: {error}") from None


def _from_ending(run: Run) -> dict[str, Any]:
    if run.ending in ("failed", "terminated"):
        return {"outcome": run.ending, "reason": run.ending_message}
    return {"outcome": "unfinished", "reason": "The cycle was killed, or is still going."}


def _figure(name: str, value: object) -> float:
    number = require_number(name, value)
    if name.endswith("bound") and not 0 <= number <= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value}")
    return number


def _setting(name: str, value: object) -> float:
    return require_count(name, value) if name == "threshold" else require_number(name, value)

"""One cycle of Recalibrate in brief, as its result file, the applet's dataset and the history hold it."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qsq_core.base import InputError, require_count, require_number, require_probability
from qsq_core.data.record._calibration import TUNED, Scope
from qsq_core.data.record._header import require_time
from qsq_core.data.record._run import CYCLE_KEY, Run
from qsq_core.data.record._schedule import Schedule
from qsq_core.theory.certify import Estimates, Measured

EXPERIMENT = "Recalibrate"
# In the extras of any other run that found the gate to be worse than a cycle's verdict says.
CONTRADICTION_KEY = "contradiction"
HISTORY_KEY = "qsq.history"
# All that the result file of a run holds if it only waited for its window: its time, `due` and `deadline`.
WAITING_KEY = "qsq.waiting"


class CycleOutcome(NamedTuple):
    label: str
    in_spec: bool = False
    commits: bool = False
    failure: bool = False

    @property
    def vouches(self) -> bool:
        """Whether the cycle ended with a certificate for the gate that it left."""
        return self.in_spec or self.commits


OUTCOMES = {
    "passed": CycleOutcome("Passed", in_spec=True),
    "committed": CycleOutcome("Committed", in_spec=True, commits=True),
    "improved": CycleOutcome("Improved but below target", commits=True),
    "out_of_spec": CycleOutcome("Out of specification", failure=True),
    "failed": CycleOutcome("Failed", failure=True),
    "interrupted": CycleOutcome("Interrupted"),
    "terminated": CycleOutcome("Terminated"),
    "unfinished": CycleOutcome("Unfinished"),
}
MEASURED = ("found_bound", "bound", "angle_error", "readout_error", "qubit_frequency", "light_shift")
# What a cycle estimates of the pulse that it found, each with its standard error.
PULSE_FIGURES = tuple(
    name + bar for name in ("pulse_error", "detuning", "area_error") for bar in ("", "_bar")
)
_FIGURES = (*MEASURED, "trimmed_share", "found_share", "target_share", "readout_error_bar", *PULSE_FIGURES)


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """`found_bound`, `angle_error` (unsigned) and `readout_error` are of the gate that the cycle found.

    `bound` and `values` are of the gate that it left, and `entry` is the number of its commit. The two bounds
    are certified fidelities, which hold together at `confidence`; every other figure is an estimate. `steps`
    tells in words what was done, each after the shots of one of `stages`.

    A link of a chain has `stopped` it, or says when the next is `due` and its `deadline`. `lost_commits` are
    the RIDs of earlier cycles whose commits this one missed in the store.

    Both bounds come from `method`. `bound` leaves out the worst `trimmed_share` of the shots, and
    `found_bound` the worst `found_share`. A bound that leaves out more than `target_share` meets no target.

    Of the gate that it found, `pulse_error` is the infidelity, `detuning` the drive less the qubit in hertz,
    and `area_error` the signed share by which it turns too far. Each `…_bar` is one standard error.
    Of several ions, all is about `ion`.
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
    found_values: Mapping[str, float] = field(default_factory=dict)
    stages: Sequence[str] = ()
    stopped: bool = False
    due: float | None = None
    deadline: float | None = None
    lost_commits: Sequence[int] = ()
    trimmed_share: float | None = None
    found_share: float | None = None
    target_share: float | None = None
    readout_error_bar: float | None = None
    method: str | None = None
    pulse_error: float | None = None
    pulse_error_bar: float | None = None
    detuning: float | None = None
    detuning_bar: float | None = None
    area_error: float | None = None
    area_error_bar: float | None = None
    ion: int | None = None

    @property
    def scope(self) -> Scope:
        return Scope.of(vars(self))

    @property
    def found_scope(self) -> Scope:
        return self.scope._replace(trimmed_share=self.found_share)

    @property
    def found_too_wide(self) -> bool:
        return (self.found_share or 0) > (self.target_share or 1)

    @property
    def left_too_wide(self) -> bool:
        return (self.trimmed_share or 0) > (self.target_share or 1)

    @property
    def kind(self) -> CycleOutcome:
        return OUTCOMES[self.outcome]

    def __str__(self) -> str:
        return f"{self.kind.label}{self.scope.on_ion}. {self.reason}"

    @classmethod
    def of(cls, run: Run) -> "Cycle":
        """Read the cycle of a run. If it reached no verdict of its own, how the run ended gives one."""
        try:
            aim = {
                "target": run.arguments.get("target_fidelity"),
                "confidence": run.arguments.get("confidence"),
            }
            noted = {**aim, **_from_ending(run), **_from_certificates(run), **run.extras.get(CYCLE_KEY, {})}
            noted |= _of_the_pulse(run, noted)
            if run.arguments.get("repeat"):
                noted = {**_from_schedule(run, noted["outcome"]), **noted}
            if noted["outcome"] not in OUTCOMES:
                raise InputError(f"its outcome {noted['outcome']!r} is unknown")
            return cls(
                time=run.start_time,
                rid=run.rid,
                ion=run.certifications[0].options.ion if run.certifications else None,
                outcome=noted["outcome"],
                reason=str(noted["reason"]),
                target=require_probability("target_fidelity", noted["target"]),
                confidence=require_probability("confidence", noted["confidence"]),
                entry=None if noted.get("entry") is None else require_count("entry", noted["entry"]),
                values=_settings(noted.get("values", run.settings)),
                found_values=_settings(run.settings),
                stages=tuple(map(str, noted.get("stages", ()))),
                method=noted.get("method") and str(noted["method"]),
                stopped=noted.get("stopped") is True,
                due=_time(noted, "due"),
                deadline=_time(noted, "deadline"),
                lost_commits=tuple(require_count("RID", rid) for rid in noted.get("lost_commits", ())),
                steps=tuple(map(str, noted.get("steps", ()))),
                simulated=run.simulation is not None,
                **{key: _figure(key, noted[key]) for key in _FIGURES if noted.get(key) is not None},
            )
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the record of the cycle is malformed: {error}") from None


def lost_commit(rid: int) -> str:
    return f"The master lost the commit of RID {rid}: it ended before it had saved its datasets."


def published_cycles(text: Any) -> list[dict[str, Any]]:
    """The cycles in the dataset HISTORY_KEY. If it is missing or edited, the result files still have them."""
    try:
        items = json.loads(text)["cycles"]
        return [item for item in items if item["outcome"] in OUTCOMES and require_time("time", item["time"])]
    except (KeyError, TypeError, ValueError):
        return []


def _from_schedule(run: Run, outcome: str) -> dict[str, Any]:
    """Work out when the next cycle was due. A link that was killed has not noted that, nor have old files."""
    schedule = Schedule.of(run.arguments)
    due = schedule.next_due(run.start_time, run.start_time, 2 * (outcome == "failed"))
    return {"due": due, "deadline": schedule.deadline(due)}


def _from_certificates(run: Run) -> dict[str, Any]:
    """The first certificate is of the gate that the cycle found, and the headline of the one that it left."""
    if not (run.headline and (found := run.certifications[0].certificate)):
        return {}
    fitted = (found.get("estimates") or {}).get("readout_error") or {}
    # A stored cycle may lack the error bar. A figure that equals the certificate's came from its rough fit.
    is_fitted = fitted.get("value") == run.extras.get(CYCLE_KEY, {}).get("readout_error")
    return {
        "method": found["method"],
        "trimmed_share": Scope.of(run.headline.certificate).trimmed_share,
        "found_share": Scope.of(found).trimmed_share,
        "target_share": run.certifications[0].options.trimmed_share,
        "readout_error_bar": fitted.get("error") if is_fitted else None,
    }


def _of_the_pulse(run: Run, noted: Mapping[str, Any]) -> dict[str, Any]:
    """Return the PULSE_FIGURES. A cycle that failed may have had no light, and its fits mean nothing."""
    found = run.certifications[0].certificate if run.certifications and noted["outcome"] != "failed" else None
    words = ((found or {}).get("gate_set") or {}).get("estimates") or {}
    trains = (found or {}).get("estimates") or {}
    figures = {
        "pulse_error": words.get("error_per_letter"),
        "detuning": words.get("detuning_hz"),
        "area_error": words.get("area_error"),
    }
    # Trains usually measure the area more finely than germs do, and Ramsey fringes the detuning.
    if trains.get("signed"):
        angle = {key: size / (math.pi / 2) for key, size in trains["angle_error"].items()}
        figures["area_error"] = min(angle, figures["area_error"] or angle, key=lambda figure: figure["error"])
    if noted.get("qubit_frequency") is not None and "raman_frequency" in run.settings:
        detuning = round(run.settings["raman_frequency"] - noted["qubit_frequency"], 1)
        figures["detuning"] = {"value": detuning, "error": noted.get("detuning_bar")}
    if "decay" in trains and found and not found.get("gate_set"):
        figures["pulse_error"] = _error_of_one_gate(trains)
    return {
        name + suffix: figure[key]
        for name, figure in figures.items()
        for suffix, key in (("", "value"), ("_bar", "error"))
        if figure
    }


def _error_of_one_gate(stored: Mapping[str, Any]) -> dict[str, float]:
    faults = [Measured(**stored[name]).size for name in ("angle_error", "angle_spread", "decay")]

    def infidelity(worse: int | None = None) -> float:
        angle, spread, decay = (Measured(m.value + m.error * (k == worse), 0.0) for k, m in enumerate(faults))
        return Estimates(angle, False, spread, decay, Measured(0.0, 0.0)).infidelity

    return {"value": infidelity(), "error": math.hypot(*(infidelity(k) - infidelity() for k in range(3)))}


def _from_ending(run: Run) -> dict[str, Any]:
    if run.ending in ("failed", "terminated"):
        return {"outcome": run.ending, "reason": run.ending_message}
    return {"outcome": "unfinished", "reason": "The cycle was killed, or is still going."}


def _figure(name: str, value: object) -> float:
    number = require_number(name, value)
    if name.endswith(("bound", "share")) and not 0 <= number <= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value}")
    return number


def _time(noted: Mapping[str, Any], name: str) -> float | None:
    return None if noted.get(name) is None else require_time(name, noted[name])


def _settings(values: Mapping[str, Any]) -> dict[str, float]:
    return {
        name: (require_count if name == "threshold" else require_number)(name, values[name])
        for name in TUNED
        if name in values
    }

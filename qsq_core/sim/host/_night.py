"""A night of Recalibrate on the simulated ion, in simulated time, and the truth about its gate."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from qsq_core.base import InputError, simulated_device_db
from qsq_core.data import History, read_history
from qsq_core.data.record import EXPERIMENT, RECORD_KEY, Record
from qsq_core.sim.host._runner import Host

DEFAULT_DRIFT = 0.04
DRIFT_TIME = 3 * 3600.0
# The drift of the qubit frequency that goes with a drift of the Rabi frequency by 100 %.
HERTZ_PER_DRIFT = 50e3
# The spell with no Raman light, in shares of the night.
DARK_SPELL = (0.45, 0.5)
MAINZ_WANDER = 0.0014
_SAMPLES = 1000


@dataclass(frozen=True)
class Night:
    """`with_loop` and `without_loop` are the shares of the night in which the true fidelity met the target.

    `wrongly_valid` is the share in which it did not, while the calibration was still marked valid.
    `overstated` counts the `certificates` whose bound lies above the true fidelity of their gate. `gains` has
    the rise in true fidelity at each change of the settings.
    """

    history: History
    with_loop: float
    without_loop: float
    wrongly_valid: float
    certificates: int
    overstated: int
    gains: list[float]
    lost_shots: int
    underflows: int


def troubled_lab(folder: Path, start: float, duration: float, drift: float, seed: int) -> Host:
    """Drift, wander, two ion losses an hour, a spell with no Raman light, and a CPU stall every 2 minutes."""
    device_db = simulated_device_db(
        seed=seed,
        rabi_drift=drift,
        frequency_drift=drift * HERTZ_PER_DRIFT,
        drift_time=DRIFT_TIME,
        wander=MAINZ_WANDER,
        loss_rate=1 / 1800,
        reload_time=45.0,
        outages={"raman": [[share * duration for share in DARK_SPELL]]},
        underflow_rate=1 / 120,
    )
    return Host(device_db, folder, start_time=start)


def play_night(
    lab: Host,
    duration: float,
    arguments: Mapping[str, Any],
    progress: Callable[[float], None] = lambda _: None,
) -> Night:
    """Drift and faults depend on the clock alone, so the night without the loop is the very same night."""
    # From each of `times` on, the store had these values, and called them valid or not.
    times: list[float] = [0.0]
    stored: list[tuple[Mapping[str, float], bool]] = [({}, False)]
    first_settings: Mapping[str, float] = {}

    def follow(key: str, text: Any) -> None:
        progress(lab.crate.time)
        if key == RECORD_KEY:
            record = Record.from_json(text)
            values = record.entries[-1].values if record.entries else {}
            times.append(lab.crate.time)
            stored.append((values, record.verdict is not None and record.verdict.valid))

    lab.datasets.listeners.append(follow)
    lab.submit(EXPERIMENT, {"window": "00:00-00:00", **arguments, "repeat": True})
    end = lab.now() + duration
    certificates = overstated = lost = underflows = 0
    word_gap = None
    while lab.now() < end and lab.scheduler.entries:
        lab.run_until(min(lab.now() + 60, end))
        # Each outcome holds all the shots of its run, which would add up over a long night.
        while lab.outcomes:
            recorder = getattr(lab.outcomes.pop().experiment, "recorder", None)
            if recorder is None:
                continue
            first_settings = first_settings or recorder.run.settings
            gaps = (block.slot_time - block.pi2_time for block in recorder.blocks if block.slot_time)
            word_gap = word_gap or next(gaps, None)
            lost += sum(block.lost for block in recorder.blocks)
            underflows += sum(block.retries for block in recorder.blocks)
            for item in recorder.certifications.values():
                if item.certificate and item.certificate["status"] == "certified":
                    certificates += 1
                    overstated += item.certificate["fidelity_lower_bound"] > (item.true_fidelity or 0)

    history = read_history(lab.results)
    if not first_settings:
        raise InputError(f"no cycle began in these {duration / 3600:g} hours from 22:00: widen the window")
    # The pulses of a word lie further apart than those of a train, since the phase is written between them.
    first_settings = {**first_settings, "gate_gap": word_gap or first_settings["gate_gap"]}
    states = [({**first_settings, **values}, valid) for values, valid in stored]
    target = history.cycles[0].target
    instants = (np.arange(_SAMPLES) + 0.5) * duration / _SAMPLES
    kept = [states[bisect_right(times, instant) - 1] for instant in instants]
    within = np.array([_fidelity(lab, s, t) >= target for (s, _), t in zip(kept, instants, strict=True)])
    return Night(
        history=history,
        with_loop=float(within.mean()),
        without_loop=float(
            np.mean([_fidelity(lab, states[0][0], instant) >= target for instant in instants])
        ),
        wrongly_valid=float(np.mean(~within & [valid for _, valid in kept])),
        certificates=certificates,
        overstated=overstated,
        gains=[
            _fidelity(lab, new, time) - _fidelity(lab, old, time)
            for time, ((old, _), (new, _)) in zip(times[1:], pairwise(states), strict=True)
            if new != old
        ],
        lost_shots=lost,
        underflows=underflows,
    )


def _fidelity(lab: Host, settings: Mapping[str, float], time: float) -> float:
    """Of the four pulses in their best common basis, which is what a circuit gets."""
    names = ("raman_frequency", "raman_amplitude", "pi2_time", "gate_gap", "raman_attenuation")
    frequency, amplitude, pulse, gap, attenuation = (settings[name] for name in names)
    return lab.crate.true_gate_set(frequency, amplitude, pulse, gap, attenuation, time)

"""Plays shots on the simulated lab, and reads its event trace as an oscilloscope would."""

import numpy as np
from simlab import CHANNELS

from qsq_core.base import load_experiment
from qsq_core.data.record import read_hdf5
from qsq_core.lab.acquisition import Request

COOLING = {"cool_397", "repump_866", "quench_854"}


def play(lab, *lengths, shots=1, **request):
    """Exactly these trains, odd ones too. Gives the stored run."""

    class Play(load_experiment("ScanSignal")):
        def protocol(self, settings):
            yield [Request("play", length, shots, settings, **request) for length in lengths]

    return stored(lab.run(Play, {"seed": 1}).check())


def stored(outcome):
    return read_hdf5(outcome.path)


def kept(run):
    """The kept shots at each length."""
    shots = {}
    for block in run.blocks:
        shots[block.length] = shots.get(block.length, 0) + block.shots
    return shots


def light(lab):
    """The beams that are on, and that no queued event is about to switch."""
    now = {beam for beam in CHANNELS if lab.crate.is_on(beam)}
    lab.crate.wait_until(lab.crate.time + 0.01)
    assert now == {beam for beam in CHANNELS if lab.crate.is_on(beam)}
    return now


def edges(lab, beam):
    """The times, in ns, at which a beam that was off at first changed."""
    channel, level, times = CHANNELS[beam], False, []
    for time, number, data in lab.crate.trace:
        if number == channel and bool(data) != level:
            level = not level
            times.append(time)
    return np.array(times, dtype=np.int64)


def trains(lab):
    """The Raman edges of each shot."""
    shot_starts = edges(lab, "cool_397")[1::2]
    raman = edges(lab, "raman")
    return np.split(raman, np.searchsorted(raman, shot_starts))[1:]

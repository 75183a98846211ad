"""Several ions in one trap, through kernels written for the test."""

import math

import numpy as np
import pytest

from qsq_core.base import InputError, simulated_device_db
from tests.support.simlab import Rig, make_rig

# isort: split
from artiq.experiment import delay

from qsq_core.sim import Crate

PERFECT = {"light_shift": 0, "coherence_time": 1e6, "scattering_rate": 0, "pumping_error": 0}


class IonsRig(Rig):
    def build(self):
        super().build()
        names = self.get_device_db()
        self.counters = [self.get_device(name) for name in names if name.startswith("qsq_pmt_")]
        self.selectors = [self.get_device(name) for name in names if name.startswith("qsq_select_")]


def mean_counts(folder, pulse, beam=None, shots=60, qubit="raman", **crate):
    """Each detector's mean count in 1 ms, after one pulse through the addressing `beam`."""
    rig = make_rig(folder, IonsRig, qubit=qubit, **PERFECT, **crate)
    counts = []

    def body(rig):
        rig.core.reset()
        delay(1e-3)
        rig.raman.set_att(10.0)
        rig.dds_729.set_att(10.0)
        rig.raman.set(90.5e6, amplitude=0.5)
        rig.dds_729.set(200e6, amplitude=0.5)
        if beam is not None:
            rig.selectors[beam].on()
        for _ in range(shots):
            rig.core.break_realtime()
            for light in (rig.ttl4, rig.ttl6, rig.ttl7):
                light.on()
            delay(1e-3)
            rig.ttl4.off()
            rig.ttl5.pulse(50e-6)
            rig.ttl7.off()
            delay(1e-6)
            (rig.raman if qubit == "raman" else rig.dds_729).sw.pulse(pulse)
            delay(1e-6)
            if qubit == "raman":
                rig.dds_729.sw.pulse(10e-6)
            rig.ttl4.on()
            for counter in rig.counters:
                counter.gate_rising(1e-3)
            counts.append([counter.fetch_count() for counter in rig.counters])

    rig.play(body)
    return np.mean(counts, axis=0)


def brightness(*arguments, **crate):
    return (mean_counts(*arguments, **crate) - 0.093) / 12.1


@pytest.mark.parametrize(
    ("crate", "beam", "expected"),
    [
        ({}, None, [1, 1, 1]),
        ({"addressed": True}, None, [0, 0, 0]),
        ({"addressed": True}, 0, [1, 0, 0]),
        ({"addressed": True, "qubit": "optical"}, 0, [0, 1, 1]),
        ({"addressed": True, "beam_hits": [1, 0, 2]}, 0, [0, 1, 0]),
        ({"addressed": True, "detector_sees": [2, 1, 0]}, 0, [0, 0, 1]),
        ({"addressed": True, "detector_sees": [0, 0, 2]}, 0, [1, 1, 0]),
        ({"addressed": True, "stray_light": 0.3}, 0, [1, 0.3, 0]),
        ({"addressed": True, "stray_light": [[1, 0, 0], [0, 1, 0], [0.5, 0, 1]]}, 0, [1, 0, 0.5]),
        ({"dead_ions": [1]}, None, [1, 0, 1]),
        ({"each_ion": {2: {"stuck_count": 0}}}, None, [1, 1, 0]),
        ({"each_ion": {0: {"outages": {"ion": [[0, None]]}}}}, None, [0, 1, 1]),
    ],
)
def test_a_pi_pulse_shows_on_the_right_detectors(tmp_path, crate, beam, expected):
    assert brightness(tmp_path, 10e-6, beam, ions=3, **crate) == pytest.approx(expected, abs=0.12)


@pytest.mark.parametrize(
    ("crate", "beam", "fields"),
    [({"uneven_beam": 0.5}, None, [0.5, 1, 0.5]), ({"addressed": True, "stray_drive": 0.4}, 2, [0, 0.4, 1])],
)
def test_each_ion_turns_by_the_field_that_reaches_it(tmp_path, crate, beam, fields):
    flipped = [math.sin(math.pi / 2 * field) ** 2 for field in fields]
    assert brightness(tmp_path, 10e-6, beam, 500, ions=3, **crate) == pytest.approx(flipped, abs=0.07)


def test_ions_are_lost_one_at_a_time():
    crate = Crate(ions=3, loss_rate=0.01, reload_time=5.0)
    absent = set()
    for second in range(1000):
        crate.trap.advance(second * 10**9 + 1)
        absent.add(tuple(not ion._conditions.ion_present for ion in crate.ions))
    assert {(True, False, False), (False, True, False), (False, False, True)} <= absent


def test_only_several_ions_have_aliases_of_their_own():
    def aliases(**crate):
        return {name for name in simulated_device_db(**crate) if name.startswith(("qsq_pmt_", "qsq_select"))}

    assert aliases() == set()
    assert aliases(ions=2) == {"qsq_pmt_0", "qsq_pmt_1"}
    assert aliases(ions=2, addressed=True) == {"qsq_pmt_0", "qsq_pmt_1", "qsq_select_0", "qsq_select_1"}


@pytest.mark.parametrize(
    ("crate", "cause"),
    [
        ({"ions": 33}, "1 to 32 ions"),
        ({"ions": 0}, "1 to 32 ions"),
        ({"addressed": True}, "at least 2 ions"),
        ({"ions": 2, "stray_drive": 0.02}, "needs addressed"),
        ({"ions": 2, "stray_light": [[1, 0]]}, "2 lists of 2"),
        ({"ions": 2, "stray_light": 1.5}, "between 0 and 1"),
        ({"ions": 2, "dead_ions": [2]}, "from 0 to 1"),
        ({"ions": 3, "detector_sees": [1, 0]}, "3 entries"),
        ({"ions": 2, "each_ion": {1: 5}}, "must look like"),
        ({"ions": 2, "each_ion": {1: {"qubit": "optical"}}}, "same for all"),
        ({"ions": 2, "each_ion": {1: {"t2": 1}}}, "no parameter 't2'"),
    ],
)
def test_a_bad_layout_is_refused_with_its_cause(crate, cause):
    with pytest.raises(InputError, match=cause):
        Crate(**crate)

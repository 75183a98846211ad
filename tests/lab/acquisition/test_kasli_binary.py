"""Whole experiments on an emulated Kasli: each pulse of the compiled kernel is held to the record."""

import inspect
import runpy
from collections import deque
from pathlib import Path

import pytest

for needed in ("artiq.compiler", "unicorn", "elftools"):
    pytest.importorskip(needed)

from artiq.experiment import EnvExperiment, kernel
from kasli import make_kasli_lab
from kasli.bench import Bench, SimulatedBench, shortest_period
from kasli.firmware import ARTIQ, SLOW
from kasli.record import require_recorded_pulses
from simlab import CHANNELS, make_lab
from timeline import COOLING, light, play, stored

import qsq_core
from qsq_core.lab.acquisition._slots import PlayedSlots, code_of
from qsq_core.lab.acquisition._words import Words
from qsq_core.theory.words import ALPHABETS

pytestmark = pytest.mark.artiq


def run_and_compare(lab, experiment, **arguments):
    """Give the run, the number of pulses that equal its record, and the shots that it does not hold."""
    outcome = lab.run(experiment, {"seed": 1, **arguments}).check()
    run = stored(outcome)
    assert light(lab) == COOLING and not lab.crate.firmware.unwinder.in_flight
    return run, *require_recorded_pulses(lab, run)


def underflows(run):
    return sum({block.start: block.retries for block in run.blocks}.values())


def test_trains_are_played_as_recorded(tmp_path):
    lab = make_kasli_lab(tmp_path, speed=SLOW)
    run, pulses, others = run_and_compare(lab, "CertifyGate", shots=1000, max_length=3000)
    assert pulses > 10_000 and not others and not underflows(run)
    assert qsq_core.analyze(lab.outcomes[0].path).fidelity_lower_bound > 0.99


@pytest.mark.parametrize("alphabet", ["cliffords", "pulses"])
def test_words_are_played_as_recorded_and_the_default_slot_holds_on_a_slow_cpu(tmp_path, alphabet):
    lab = make_kasli_lab(tmp_path, speed=SLOW)
    run, pulses, (trial,) = run_and_compare(
        lab, "CertifyGateSet", shots=200, max_length=800, alphabet=alphabet
    )
    assert pulses > 10_000 and len(trial.pulses) > 300 and not underflows(run)
    assert qsq_core.analyze(lab.outcomes[0].path).fidelity_lower_bound > 0.98


@pytest.mark.parametrize(
    ("ions", "addressed", "alphabet"), [(8, False, "pulses"), (3, True, "cliffords"), (8, True, "pulses")]
)
def test_several_ions_get_their_recorded_words_on_a_slow_cpu(tmp_path, ions, addressed, alphabet):
    lab = make_kasli_lab(tmp_path, speed=SLOW, ions=ions, addressed=addressed)
    arguments = {"shots": 200, "alphabet": alphabet, "max_length": 60 if addressed else 300}
    run, pulses, (trial,) = run_and_compare(lab, "CertifyGateSet", **arguments)
    assert pulses > 2000 and len(trial.pulses) > 100 and not underflows(run)
    # Each detector's counts have reached the blocks of its own ion.
    for ion in range(ions):
        words = [block for block in run.blocks if block.ion == ion and block.last_states is not None]
        assert sum(block.outcomes().wrong for block in words) < 0.2 * sum(block.shots for block in words)


def test_the_trains_of_one_addressed_ion_reach_no_other(tmp_path):
    lab = make_kasli_lab(tmp_path, speed=SLOW, ions=3, addressed=True)
    run, pulses, others = run_and_compare(lab, "CertifyGate", shots=100, max_length=300, ion=1)
    assert pulses > 1000 and not others
    assert {block.ion for block in run.blocks if block.circuit.is_drawn} == {1}


def test_a_whole_cycle_of_recalibration_is_played_as_recorded(tmp_path):
    lab = make_kasli_lab(tmp_path, pi2_time=5.3e-6, raman_resonance=90.502e6)
    run, pulses, _ = run_and_compare(lab, "Recalibrate", target_fidelity=0.995, max_length=200)
    assert pulses > 50_000 and not underflows(run)
    assert any(block.circuit.row.ramsey_wait for block in run.blocks)
    assert run.blocks[-1].pi2_time == pytest.approx(5.3e-6, rel=0.01)


@pytest.mark.parametrize(
    ("experiment", "arguments", "ions"),
    [
        ("CertifyGate", {"method": "sharp", "max_length": 400}, {}),
        ("CertifyGateSet", {"max_length": 400}, {}),
        ("CertifyGateSet", {"max_length": 60}, {"ions": 2, "addressed": True}),
    ],
    ids=["trains", "words", "addressed ions"],
)
def test_an_underflow_a_lost_ion_and_a_pause_leave_the_record_true(tmp_path, experiment, arguments, ions):
    class Visitor(EnvExperiment):
        def build(self):
            self.core, self.cooling = self.get_device("core"), self.get_device("qsq_cool_397")

        @kernel
        def run(self):
            self.core.reset()
            self.cooling.on()

    def stall_once_between_two_traces(name):
        recent = (len(shot.pulses) > 3 for shot in firmware.board.shots[-20:])
        if name == calls[-1] == "dma_playback" and not stalls and sum(recent) >= 10:
            stalls.append(lab.crate.time)
            lab.crate.wait_until(lab.crate.time + 0.01)
        calls.append(name)

    lab = make_kasli_lab(tmp_path, outages={"ion": [[0.8, 1.5]]}, **ions)
    firmware, calls, stalls = lab.crate.firmware, deque([None], maxlen=1), []
    firmware.on_call = stall_once_between_two_traces
    lab.at(2.0, lambda: lab.submit(Visitor, priority=1))
    run, _, others = run_and_compare(lab, experiment, shots=500, **arguments)
    assert [outcome.check().rid for outcome in lab.outcomes] == [1, 0], "the run did not pause"
    assert underflows(run) == 1 and any(block.lost and not block.retries for block in run.blocks)
    # A block of trains that met the underflow is discarded. Of words only the trial is in no block.
    assert 0 < len(others) <= (50 if experiment == "CertifyGate" else 1)


def test_the_simulated_core_switches_every_beam_as_the_binary_does(tmp_path):
    def shots(lab):
        """Give the edges of all beams in each shot, timed from the end of its cooling."""
        play(lab, 0, 3, 2051, shots=2)
        levels, found = {}, []
        for time, channel, data in lab.crate.trace:
            if channel in CHANNELS.values():
                # The emulated board's events are (address, level).
                level = bool(data[1] if isinstance(data, tuple) else data)
                if level != levels.get(channel, False):
                    if (channel, level) == (CHANNELS["cool_397"], False):
                        found.append([])
                        start = time
                    if found:
                        found[-1].append((time - start, channel, level))
                levels[channel] = level
        return [sorted(edges) for edges in found]

    emulated = shots(make_kasli_lab(tmp_path / "emulated", trace=True))
    assert len(emulated) == 6 and emulated == shots(make_lab(tmp_path / "simulated", trace=True))


@pytest.mark.skipif(ARTIQ != 8, reason="the simulated core has the speed of ARTIQ 8")
@pytest.mark.parametrize(
    ("options", "alphabets"),
    [({}, [*ALPHABETS]), ({"ions": 3, "addressed": True}, [*ALPHABETS]), ({"replay": False}, [None])],
    ids=["words", "addressed ions", "trains by the CPU"],
)
def test_the_simulated_core_is_no_faster_than_the_binary_and_little_slower(tmp_path, options, alphabets):
    emulated, simulated = Bench(tmp_path, **options), SimulatedBench(tmp_path, **options)
    for alphabet in alphabets:
        period = shortest_period(simulated, alphabet, 2000 if alphabet else 1000, 4992, step_ns=16)
        for share, holds in ((1.0, True), (0.95, False)):
            emulated.switch_on()
            assert emulated.sustains(alphabet, int(share * period) // 8 * 8) == holds


OPENING = "slots.play(self.opening[state])"


@pytest.mark.parametrize(
    ("owner", "method", "right", "wrong", "complaint"),
    [
        (PlayedSlots, "slot", "0.25 * quarter_turns", "-0.25 * quarter_turns", "wrong phase"),
        (Words, "play_random_word", OPENING, f"{OPENING}; slots.play({code_of([0] * 4)})", "wrong number"),
    ],
    ids=["mirrored phases", "four more pulses"],
)
def test_a_planted_error_that_the_ion_does_not_show_is_found(
    tmp_path, monkeypatch, owner, method, right, wrong, complaint
):
    source = Path(inspect.getfile(owner)).read_text("utf-8")
    assert source.count(right) == 1
    (planted := tmp_path / "planted.py").write_text(source.replace(right, wrong), "utf-8")
    monkeypatch.setattr(owner, method, getattr(runpy.run_path(str(planted))[owner.__name__], method))
    with pytest.raises(AssertionError, match=complaint):
        run_and_compare(make_kasli_lab(tmp_path), "CertifyGateSet", shots=100, max_length=200)

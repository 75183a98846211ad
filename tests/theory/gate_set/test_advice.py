"""The words method's estimates, leakage check and advice, held to exact channels."""

import json
import math

import numpy as np
import pytest
from gate_sets import GateSets, WordIon, word_ion
from troubled_gate_sets import (
    FailingIon,
    LeakingWordIon,
    PulseByPulse,
    TimedIon,
    decay_error,
    faulty,
    steady_sets,
)

from qsq_core import run_words
from qsq_core.theory.gate_set._germs import germ_shots
from qsq_core.theory.methods import METHODS

QUIET = {"s": 0.0006, "p01": 0.0025, "p10": 0.008}


def causes(certificate):
    return [cause.name for cause in certificate.gate_set.estimates.causes]


def agrees(measured, truth):
    return abs(measured.value - truth) < 3 * measured.error < abs(truth)


@pytest.mark.parametrize(
    ("name", "key", "size", "words"),
    [
        ("area", "area_error", 0.03, "too large"),
        ("area", "area_error", -0.5, "too small"),
        ("phase", "phase_error", -0.06, "° too small"),
        ("detuning", "detuning", -0.03, "the drive at the ion is too low"),
        ("detuning", "detuning", 0.6, "the drive at the ion is too high"),
    ],
)
def test_a_coherent_error_is_named_with_its_sign_and_size(name, key, size, words):
    certificate = TimedIon(steady_sets(**{name: size}), 1).certify(10_000)
    assert causes(certificate)[0] == name
    assert agrees(certificate.gate_set.estimates[key], size)
    assert words in certificate.advice


def test_a_detuning_is_in_hertz_only_if_the_timing_is_known():
    sets = steady_sets(detuning=0.2, area=-0.026)
    timed, untimed = (kind(sets, 2).certify(10_000) for kind in (TimedIon, WordIon))
    assert agrees(timed.gate_set.estimates.detuning_hz, 10e3)
    assert "kHz" in timed.advice
    assert untimed.gate_set.estimates.detuning_hz is None
    assert "about z" in untimed.advice and "Hz" not in untimed.advice and "Rabi" not in untimed.advice
    # The tilted axis costs the shortest words a tenth of their contrast, which is not the readout's fault.
    assert set(causes(timed)) <= {"detuning", "area"}


def test_a_positive_detuning_is_a_phase_that_runs_ahead():
    """A drive that is too high, written as what it is: each pulse has a larger phase than the one before."""
    rng, turns = np.random.default_rng(3), {}

    def outcome(word):
        state = np.array([1.0, 0j])
        for k, pulse in enumerate(word):
            if (k, pulse) not in turns:
                drive = np.exp(1j * (pulse * math.pi / 2 + 0.1 * k))
                turns[k, pulse] = np.array([[1, -1j / drive], [-1j * drive, 1]]) / math.sqrt(2)
            state = turns[k, pulse] @ state
        return int(rng.random() < abs(state[1]) ** 2)

    certificate = run_words(lambda words: map(outcome, words), shots=3000, seed=3)
    assert agrees(certificate.gate_set.estimates.detuning, 0.1 / 2)
    assert "depends on the handedness" in certificate.advice


def test_a_pulse_of_unknown_shape_gets_the_errors_of_its_whole_rotation():
    from scipy.spatial.transform import Rotation

    rng, (x, z) = np.random.default_rng(5), (1.04 * math.pi / 2, 0.06)
    turns = [Rotation.from_rotvec([x * math.cos(p), x * math.sin(p), z]) for p in np.arange(4) * math.pi / 2]
    matrices = [turn.as_matrix() for turn in turns]

    def outcome(word):
        vector = np.array([0, 0, 1.0])
        for pulse in word:
            vector = matrices[pulse] @ vector
        return int(rng.random() < (1 - vector[2]) / 2)

    certificate = run_words(lambda words: map(outcome, words), shots=4000, seed=5)
    found = certificate.gate_set.estimates
    assert agrees(found.area_error, 0.04) and agrees(found.detuning.size.times(math.pi / 2), z)
    rows = METHODS[certificate.method].wording.estimate_rows(certificate)
    said = " ".join([certificate.advice, *(row[0] for row in rows)])
    assert "about z" in certificate.advice and "pulse area" not in said and "size of the detuning" not in said


def test_the_other_handedness_changes_only_the_detunings_sign():
    certificate = TimedIon(steady_sets(detuning=0.03, quarters=(0, 3, 2, 1)), 4).certify(10_000)
    assert agrees(certificate.gate_set.estimates.detuning, -0.03)
    assert dict(row[:2] for row in METHODS[certificate.method].wording.estimate_rows(certificate))[
        "size of the detuning"
    ][0].isdigit()


@pytest.mark.parametrize(
    ("fault", "name", "words"),
    [
        ({"quarters": (0, 0, 2, 2)}, "phase", "Y acts like X"),
        ({"quarters": (0, 1, 0, 3)}, "phase", "−X acts like X"),
        ({"quarters": (0, 0, 0, 0)}, "phase", "No phase has an effect"),
        ({"quarters": (0, 2, 0, 2)}, "phase", "doubled"),
        ({"readout": (1.0, 0.0)}, None, "detector"),
        ({"readout": (0.0, 1.0)}, None, "detector"),
        ({"readout": (0.5, 0.5)}, "readout", "detection window"),
        ({"readout": (0.6, 0.0)}, "readout", "detection window"),
        ({"readout": (0.0, 0.6)}, "readout", "detection window"),
        # This one turns by nearly a whole circle, like a weak pulse, so the advice can only point to it.
        ({"detuning": 3.0}, None, "resonance"),
        ({"detuning": 8.0}, "no_flips", "far from resonance."),
    ],
)
def test_a_gate_set_with_no_bound_is_told_why(fault, name, words):
    certificate = TimedIon(steady_sets(**fault), 5).certify(4000)
    assert certificate.fidelity_lower_bound is None
    assert words in certificate.advice
    assert name is None or causes(certificate) == [name]
    stored = json.loads(certificate.to_json())["gate_set"]["estimates"]
    assert [cause["name"] for cause in stored["causes"]] == causes(certificate)


def test_failed_shots_are_told_from_a_readout_that_loses_as_much():
    failing = FailingIon(GateSets([faulty(), faulty(depolarising=0.6)]), 6).certify(10_000)
    dim = TimedIon(steady_sets(readout=(0.1, 0.1)), 6).certify(10_000)
    assert (causes(failing)[0], causes(dim)[0]) == ("failed_shots", "readout")
    assert "readout" not in causes(failing)
    assert 15 <= int(failing.advice.split()[1]) <= 25


def test_lost_shots_are_named():
    ion = word_ion("dephasing", 7)
    ion.lost = lambda lengths: ion.rng.random(len(lengths)) < 0.05
    assert causes(ion.certify(4000))[0] == "lost_shots"


def test_the_error_bar_is_honest_and_only_decoherence_is_blamed():
    pulls = []
    for seed in range(12):
        ion = word_ion("dephasing", seed)
        certificate = ion.certify(6000)
        found = certificate.gate_set.estimates.error_per_letter
        pulls.append((found.value - decay_error(ion)) / found.error)
        assert causes(certificate) == ["decoherence"]
        assert certificate.status == "certified"
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.6


@pytest.mark.parametrize("reads", [0, 1])
def test_leakage_is_flagged_with_its_rate(reads):
    ion = PulseByPulse(8, **QUIET, leakage=2e-3, reads=reads)
    certificate = run_words(ion.play, shots=10_000, seed=8)
    assert (certificate.status, causes(certificate)[0]) == ("conditional", "leakage")
    assert agrees(certificate.gate_set.estimates.leakage, 2e-3 * (2 * reads - 1))
    # The leakage is four fifths of the decay, and is not counted again as decoherence.
    rest = certificate.gate_set.estimates.decoherence
    assert abs(rest.value - 4.3e-4) < 3 * rest.error < 2e-3
    assert f"outcome {reads}" in next(c.message for c in certificate.caveats if c.code == "leakage")


def test_weak_leakage_is_flagged_in_a_long_run():
    assert LeakingWordIon(steady_sets(), 9, 2e-4, 1).certify(22_000).checks[0].rejected


def test_damping_and_a_drifting_readout_are_not_leakage():
    ion = PulseByPulse(10, **QUIET, damping=4e-3)

    def play(words):
        # The bias grows as the planner lengthens the words.
        ion.p10 = min(0.05, np.mean([len(word) for word in words]) / 500)
        return ion.play(words)

    assert not run_words(play, shots=10_000, seed=10).checks[0].rejected


@pytest.mark.parametrize("shots", [0, 16, 200, 1666, 10**5])
@pytest.mark.parametrize("max_pulses", [40, 10**6])
def test_the_germs_keep_to_their_budget(shots, max_pulses):
    for infidelity in (1e-4, 1e-3, 0.1):
        wanted = germ_shots(shots, infidelity, 0.3, max_pulses, with_angles=True)
        assert bool(wanted) == (shots > 0) and sum(wanted.values()) <= min(shots, 1500)
        assert all(germ.most_gates <= max_pulses for germ in wanted)


def test_a_target_that_is_met_spends_nothing_on_advice():
    certificate = word_ion("wandering", 11, "pulses").certify(10_000, target_fidelity=0.999)
    assert certificate.fidelity_lower_bound >= 0.999
    assert certificate.gate_set.estimates.area_error is None
    assert causes(certificate) == []

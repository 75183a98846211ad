"""The robust method from plan to certificate, on ions that change from shot to shot."""

import json
from functools import partial

import numpy as np
import pytest
from gates import FAMILIES
from ions import IONS, TROUBLED, Ion, robust_bound

from qsq_core import CountRecord, InputError, analyze, run_protocol, run_shots
from qsq_core.theory.certify import Score
from qsq_core.theory.circuits import DrawnTrain
from qsq_core.theory.counts import Shots
from qsq_core.theory.studies import paper_model


def test_the_closed_form_ion_is_the_papers_model():
    ion, model = Ion(0, **IONS["rotated"]), paper_model(**IONS["rotated"])
    for n in (0, 4, 400):
        assert ion.one_probability(n, ion.angle, ion.s) == pytest.approx(model.wrong_probability(n))
    ion.play([0])
    assert ion.infidelities == pytest.approx([1 - model.fidelity], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "most"), [("lab", 2.6), ("wandering", 5), ("jittering", 8.5), ("record", 3.5)]
)
def test_a_drifting_ion_is_certified_soundly_and_tightly(name, most):
    ion = Ion(1, **IONS[name])
    certificate = run_shots(ion.play, shots=4400, seed=1)
    assert (certificate.status, certificate.method, certificate.shots) == ("certified", "robust", 4400)
    assert (
        ion.trimmed_truth(certificate)
        < 1 - certificate.fidelity_lower_bound
        < most * np.mean(ion.infidelities)
    )
    robust = json.loads(certificate.to_json())["robust"]
    assert robust["all_shots"] < certificate.fidelity_lower_bound <= robust["if_steady"]
    assert 3500 < robust["shots"] < 4400 and certificate.short and certificate.long
    assert f"over the best {100 - 100 * robust['trimmed_share']:.0f} % of shots" in str(certificate)


def test_poor_readout_costs_a_larger_share():
    certificate = run_shots(Ion(1, **IONS["dim"]).play, shots=4400, seed=1)
    assert certificate.robust.trimmed_share > 0.1 and certificate.fidelity_lower_bound > 0.995


@pytest.mark.parametrize("trouble", TROUBLED)
def test_no_trouble_lifts_the_bound_above_the_trimmed_truth(trouble):
    for seed in range(3):
        ion = TROUBLED[trouble](seed)
        found = robust_bound(ion, 900, seed)
        assert ion.trimmed_truth(found) <= 1 - found.fidelity_lower_bound


NO_GATE = ("arbitrary_channel", "identity_gate", "stuck_detector")


@pytest.mark.parametrize("family", FAMILIES)
def test_any_channel_gives_a_true_bound_or_none(family):
    rng, bounds = np.random.default_rng(2), 0
    for shots in (100, 400, 1500, 1500):
        model = FAMILIES[family](rng)
        certificate = run_shots(partial(model.play, rng=rng), shots=shots, seed=1, max_length=5000)
        assert (certificate.fidelity_lower_bound or 0) <= model.fidelity and certificate.shots <= shots
        bounds += certificate.fidelity_lower_bound is not None
    assert bool(bounds) == (family not in NO_GATE)


def test_the_plan_follows_an_angle_that_moves():
    ion = Ion(3, **IONS["wandering"] | {"wander": 0.0})

    def play(lengths):
        # 6 mrad over the run, which a fixed plan would charge as ten times the gate's error.
        ion.angle = 0.005 + 0.006 * len(ion.infidelities) / 12_000
        return ion.play(lengths)

    assert 1 - run_shots(play, shots=12_000, seed=3).fidelity_lower_bound < 2.8 * np.mean(ion.infidelities)


def test_a_warm_start_skips_the_pilot_unless_the_gate_has_changed():
    previous = run_shots(Ion(1, **IONS["lab"]).play, shots=4400, seed=1)
    stored = json.loads(previous.to_json())
    same = [
        run_shots(Ion(seed, **IONS["lab"]).play, shots=2200, seed=seed, previous=stored) for seed in (2, 3, 4)
    ]
    changed = run_shots(
        Ion(2, **IONS["lab"] | {"over_rotation": 0.03}).play, shots=2200, seed=2, previous=previous
    )
    assert changed.robust.shots < 2000 < min(run.robust.shots for run in same)
    assert np.median([run.fidelity_lower_bound for run in same]) > 0.9989
    assert changed.fidelity_lower_bound > 0.997
    assert changed.estimates.angle_error.value == pytest.approx(0.03, abs=0.002)


@pytest.mark.parametrize(("target", "reached"), [(0.998, True), (0.9999, False)])
def test_a_target_ends_the_run_once_it_is_certified_or_out_of_reach(target, reached):
    certificate = run_shots(Ion(1, **IONS["lab"]).play, shots=20_000, seed=1, target_fidelity=target)
    assert certificate.shots < 3000 and (certificate.fidelity_lower_bound >= target) == reached


def test_no_length_exceeds_the_limit():
    ion, asked = Ion(1, **IONS["record"]), []
    run_shots(lambda lengths: asked.extend(lengths) or ion.play(lengths), shots=1000, seed=1, max_length=100)
    assert 50 < max(asked) <= 100


@pytest.mark.parametrize(
    "play", [lambda lengths: [0], lambda lengths: [2] * len(lengths), lambda lengths: None]
)
def test_bad_outcomes_are_refused(play):
    with pytest.raises(InputError, match="play must return"):
        run_shots(play, shots=1000)


def test_what_cannot_draw_a_length_for_each_shot_is_refused():
    with pytest.raises(InputError, match="call run_shots"):
        run_protocol(dict, shots=1000, method="robust")
    with pytest.raises(InputError, match="every shot drew its own length"):
        analyze([CountRecord(0, 100, 1)], method="robust")
    with pytest.raises(InputError, match="previous must be"):
        run_shots(list, shots=1000, previous=0.999)


def test_lost_shots_count_against_the_gate():
    ion = TROUBLED["loss grows with length"](1)

    def play(lengths):
        return np.where(ion.lost(np.array(lengths)) & (np.array(lengths) < 150), None, ion.play(lengths))

    certificate = run_shots(play, shots=2000, seed=1)
    assert certificate.shots == 2000 and certificate.lost_shots > 20
    assert 1 - certificate.fidelity_lower_bound > ion.trimmed_truth(certificate)
    with pytest.raises(InputError, match="in a row"):
        run_shots(lambda lengths: [None] * len(lengths), shots=1000)


def test_a_score_that_no_qubit_can_reach_gives_no_bound():
    draw, score = DrawnTrain(100.0, 0.01, 1201), Score(0.2, 0.01)
    lengths = draw.draw(4000, np.random.default_rng(1)).lengths
    score.add(Shots(draw, lengths, draw.right_outcomes(lengths), np.zeros(4000, bool)))
    assert score.wrong == 0 and score.result() is None

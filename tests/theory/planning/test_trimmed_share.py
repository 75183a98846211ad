"""The trimmed share as part of a target, and what a one-gate certificate admits that it cannot tell."""

import numpy as np
import pytest
from ions import IONS, DeadShots, Ion
from simlab import make_lab

from qsq_core import InputError, analyze, run_shots
from qsq_core.theory.counts import Budget, Options
from qsq_core.theory.methods import METHODS, certify, plan
from qsq_core.theory.methods._any_platform import TrainPlayer, follow_plan

QUIET = {"s": 0.0006, "p01": 0.0025, "p10": 0.008}


def caveats(certificate):
    return {caveat.code: caveat.message for caveat in certificate.caveats}


@pytest.mark.parametrize("seed", range(3))
def test_a_gate_with_a_fifth_of_its_shots_dead_misses_its_target_and_the_readout_is_not_blamed(seed):
    found = run_shots(DeadShots(seed, **QUIET).play, shots=4400, seed=seed, target_fidelity=0.999)
    assert found.status == "not_certified" and "target_missed" in caveats(found)
    assert "fail as soon as gates are played" in found.advice and "Sweep" not in found.advice
    assert found.shots < 2500


def test_a_lab_whose_readout_rules_the_share_out_is_told_a_value_that_works():
    def run(share):
        ion = Ion(1, **IONS["dim"])
        return run_shots(ion.play, shots=4400, seed=1, target_fidelity=0.998, trimmed_share=share)

    refused = run(None)
    assert refused.fidelity_lower_bound is None and "fail as soon" not in refused.advice
    share = float(caveats(refused)["share_too_small"].rpartition("=")[2].rstrip("."))
    allowed = run(share)
    assert allowed.fidelity_lower_bound >= 0.998 and [c.code for c in allowed.caveats] == ["fixed_seed"]
    assert 0.1 < allowed.robust.trimmed_share <= share


@pytest.mark.parametrize("seed", range(3))
def test_a_run_with_a_target_stops_only_at_the_best_90_percent(seed):
    found = run_shots(Ion(seed, **IONS["lab"]).play, shots=4400, seed=seed, target_fidelity=0.9988)
    assert found.fidelity_lower_bound >= 0.9988 and found.robust.trimmed_share == 0.1 and found.shots < 4400


def test_a_larger_share_that_is_allowed_is_used_for_a_tighter_bound():
    ions = [Ion(2, **IONS["dim"]) for _ in range(2)]
    strict, free = (
        run_shots(ion.play, shots=4400, seed=2, trimmed_share=share)
        for ion, share in zip(ions, (0.25, 0.5), strict=True)
    )
    assert (strict.robust.trimmed_share, free.robust.trimmed_share) == (0.25, 0.5)
    assert ions[1].trimmed_truth(free) < 1 - free.fidelity_lower_bound < 1 - strict.fidelity_lower_bound


def test_a_run_stored_with_a_target_and_no_share_keeps_its_bound_but_misses_the_target():
    steps = plan(Options(method="robust"), Budget(shots=2000))
    rounds, played = follow_plan(
        TrainPlayer(Ion(1, **IONS["dim"]).play, np.random.default_rng(1)).blocks, steps
    )
    counts = [block.count_record() for block in played if not block.circuit.is_drawn]
    plain, stored = (
        certify(counts, Options(method="robust", target_fidelity=target), rounds, played)
        for target in (None, 0.99)
    )
    assert stored.fidelity_lower_bound == plain.fidelity_lower_bound > 0.99
    assert stored.robust.trimmed_share > 0.1 and "target_missed" in caveats(stored)


def test_another_share_is_refused():
    with pytest.raises(InputError, match=r"trimmed_share must be 0\.1 or 0\.25 or 0\.5"):
        run_shots(Ion(0).play, shots=500, trimmed_share=0.2)


def test_the_budget_gives_no_share_to_a_cause_that_the_shots_do_not_resolve():
    found = run_shots(Ion(3, **IONS["wandering"]).play, shots=600, seed=3)
    rows = METHODS[found.method].wording.estimate_rows(found)
    unresolved = [share for _, estimate, share in rows if estimate.startswith("below")]
    assert unresolved and set(unresolved) == {"not resolved"}
    shares = [float(share.split()[0]) for *_, share in rows if share[0].isdigit()]
    assert sum(shares) == pytest.approx(100, abs=3)


@pytest.mark.parametrize("detuning", [0, 10e3])
def test_a_detuned_gate_is_certified_about_its_own_axis_and_sent_to_the_gate_set(tmp_path, detuning):
    lab = make_lab(tmp_path, datasets={"qsq.raman_frequency": 90.5e6 + detuning})
    path = lab.run("CertifyGate", {"shots": 2500, "seed": 1}).check().path
    found = analyze(path)
    assert "about the gate's own axis" in str(found)
    assert ("run CertifyGateSet" in found.advice) == bool(detuning)
    assert not detuning or "Lower the pulse area" not in found.advice
    # Off resonance by d Rabi frequencies, a π/2 pulse loses at least d²/3 in the lab's frame.
    lost = found.simulation.true_fidelity - found.simulation.lab_frame_fidelity
    assert (detuning / 50e3) ** 2 / 3 - 1e-9 <= lost <= (detuning / 50e3) ** 2 / 2 + 5e-5

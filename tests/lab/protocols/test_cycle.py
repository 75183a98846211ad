"""Whole cycles of Recalibrate on the simulated ion, judged by the ion's own truth."""

import json
import math
from datetime import datetime
from types import MappingProxyType, SimpleNamespace

import pytest
from click.testing import CliRunner
from simlab import make_lab

# isort: split
from artiq.experiment import EnvExperiment

import qsq_core
from qsq_core.cli import main
from qsq_core.data.record import Cycle, read_hdf5
from qsq_core.lab import current_calibration, load_experiment
from qsq_core.lab.apparatus import Settings
from qsq_core.lab.apparatus.calcium import Raman
from qsq_core.lab.calibration import Store, tuned_values
from qsq_core.lab.calibration._status import assess

DEFAULTS = tuned_values(Settings())
QUICK = {"seed": 1, "shots": 1500, "target_fidelity": 0.997, "trimmed_share": 0.25, "tune_readout": False}
# The pulse turns 8 % too little, which costs 0.3 % of fidelity.
WEAK = {"pi2_time": 5.4e-6}


class Reader(EnvExperiment):
    def run(self):
        self.calibration = current_calibration(self)


def calibration(lab):
    return lab.run(Reader).check().experiment.calibration


def cycle_of(outcome):
    return Cycle.of(read_hdf5(outcome.path))


def recalibrate(lab, **arguments):
    return cycle_of(lab.run("Recalibrate", QUICK | arguments).check())


def true_gate(lab, values):
    return lab.crate.true_gate(values["raman_frequency"], values["raman_amplitude"], values["pi2_time"], 1e-6)


def on_stage(lab, stage, action):
    """Do `action` once, when the dashboard is first told of `stage`."""

    def listen(key, value):
        if key == "qsq.live.progress" and json.loads(value)["stage"] == stage and not done:
            done.append(stage)
            action()

    done = []
    lab.datasets.listeners.append(listen)


@pytest.fixture(scope="module")
def mistuned(tmp_path_factory):
    """One cycle with the default target, from a wrong area, frequency and threshold, with a light shift."""
    ion = {"pi2_time": 4.7e-6, "raman_resonance": 90.5e6 - 3e3, "light_shift": 2e3}
    lab = make_lab(tmp_path_factory.mktemp("mistuned"), seed=1, datasets={"qsq.threshold": 7}, **ion)
    states = [lab.datasets.persistent]
    lab.datasets.listeners.append(lambda *_: states.append(lab.datasets.persistent))
    outcome = lab.run("Recalibrate", {"seed": 1, "shots": 4000}).check()
    lab.datasets.listeners.clear()
    run = read_hdf5(outcome.path)
    return SimpleNamespace(lab=lab, path=outcome.path, run=run, cycle=Cycle.of(run), states=states)


def test_a_mistuned_gate_is_tuned_certified_and_committed(mistuned):
    cycle, now = mistuned.cycle, calibration(mistuned.lab)
    truth = true_gate(mistuned.lab, now.values)
    assert cycle.outcome == "committed"
    assert cycle.found_bound <= true_gate(mistuned.lab, DEFAULTS).fidelity < 0.999
    assert 0.999 <= cycle.bound <= truth.fidelity
    assert abs(truth.angle_error) < 1e-3
    assert now.valid
    assert now.values == cycle.values == {name: mistuned.lab.datasets[f"qsq.{name}"] for name in DEFAULTS}


def test_the_cycle_finds_what_was_planted(mistuned):
    cycle = mistuned.cycle
    assert cycle.qubit_frequency == pytest.approx(90.5e6 - 3e3, abs=150)
    assert cycle.light_shift == pytest.approx(2e3, abs=250)
    # The axis is level when the drive follows most of the shift: it acts only during the pulse.
    assert 1e3 < cycle.values["raman_frequency"] - cycle.qubit_frequency < 2e3
    # Poisson: 4.1 % of bright shots have fewer than 7 of the mean 12.2 photons.
    assert cycle.readout_error == pytest.approx(0.042, abs=0.03)
    assert cycle.values["threshold"] < 7


def test_the_entry_has_its_time_rid_and_certificate(mistuned):
    initial, entry = Store(mistuned.lab.datasets.get, None).read()[0].entries
    assert initial.values == DEFAULTS | {"threshold": 7}
    assert (entry.number, entry.rid) == (mistuned.cycle.entry, mistuned.run.rid)
    assert entry.time >= mistuned.run.blocks[-1].start
    assert entry.bound == qsq_core.analyze(mistuned.path).fidelity_lower_bound == mistuned.cycle.bound


def test_delta_is_split_and_the_candidate_has_fresh_shots_of_the_committed_pulse(mistuned):
    run, values = mistuned.run, mistuned.cycle.values
    assert [1 - item.options.confidence for item in run.certifications] == pytest.approx(
        [0.01 / 3] * len(run.certifications)
    )
    certified = [block for block in run.blocks if block.stage == run.headline.stage]
    assert [block.start for block in run.blocks][-len(certified)] == certified[0].start
    pulses = {(b.raman_frequency, b.raman_amplitude, b.pi2_time, b.window, b.threshold) for b in certified}
    assert pulses == {tuple(values.values())}


def test_a_kill_after_any_write_leaves_the_old_calibration_or_the_new(mistuned):
    seen = []
    for datasets in mistuned.states:
        record, tuned = Store(datasets.get, None).read()
        left = assess(record, Settings.read(datasets.get, tuned), 0.0)
        if (left.values, left.valid) not in seen:
            seen.append((left.values, left.valid))
    assert seen == [(DEFAULTS | {"threshold": 7}, False), (mistuned.cycle.values, True)]


def test_analyze_shows_the_cycle(mistuned):
    result = CliRunner().invoke(main, ["analyze", str(mistuned.path), "--json"])
    assert result.exit_code == 0
    assert json.loads(result.stdout)["cycle"]["values"] == mistuned.cycle.values


def test_a_good_gate_passes_untouched_until_someone_edits_it(tmp_path):
    lab = make_lab(tmp_path, seed=2)
    assert (calibration(lab).valid, calibration(lab).age) == (False, math.inf)
    outcome = lab.run("Recalibrate", QUICK).check()
    assert cycle_of(outcome).outcome == "passed"
    assert {block.stage for block in read_hdf5(outcome.path).blocks} == {"present", "ramsey"}
    lab.crate.wait_until(lab.crate.time + 600)
    now = calibration(lab)
    assert (now.values, now.valid, now.age) == (DEFAULTS, True, pytest.approx(600, abs=1))
    lab.datasets["qsq.gate_gap"] = 2e-6
    assert not calibration(lab).valid
    assert "qsq.gate_gap" in calibration(lab).reason


def test_an_apparatus_default_is_not_taken_for_a_hand_edit(tmp_path):
    class SlowSwitch(Raman):
        defaults = MappingProxyType({**Raman.defaults, "gate_gap": 2e-6})

    lab = make_lab(tmp_path, seed=2)
    lab.run(
        load_experiment("Recalibrate", SlowSwitch), {"seed": 1, "shots": 1500, "target_fidelity": 0.9}
    ).check()
    assert calibration(lab).valid
    lab.datasets["qsq.gate_gap"] = 1e-6
    assert not calibration(lab).valid


def test_short_of_the_target_a_better_gate_is_committed_and_an_equal_one_is_not(tmp_path):
    lab = make_lab(tmp_path, seed=3, **WEAK)
    first = recalibrate(lab, target_fidelity=0.9999, candidates=1, shots=2500)
    assert first.outcome == "improved"
    assert first.bound > true_gate(lab, DEFAULTS).fidelity
    outcome = lab.run("Recalibrate", QUICK | {"target_fidelity": 0.9999, "candidates": 1}).check()
    assert cycle_of(outcome).outcome == "out_of_spec"
    assert (calibration(lab).values, calibration(lab).valid) == (first.values, False)
    analysis = CliRunner().invoke(main, ["analyze", str(outcome.path)])
    assert analysis.exit_code == 1
    assert analysis.stdout.startswith("Out of specification.")
    assert "\nSteps\n  Present gate " in analysis.stdout


def test_a_step_beyond_the_limit_is_refused(tmp_path):
    lab = make_lab(tmp_path, seed=4, **WEAK)
    cycle = recalibrate(lab, max_area_step=0.05)
    now = calibration(lab)
    assert (cycle.outcome, now.values, now.valid) == ("out_of_spec", DEFAULTS, False)
    assert "max_area_step" in now.reason


def test_a_tuning_step_that_fails_is_named(tmp_path):
    lab = make_lab(tmp_path, seed=4, coherence_time=2e-6)
    cycle = recalibrate(lab)
    assert (cycle.outcome, calibration(lab).values) == ("out_of_spec", DEFAULTS)
    assert "no Ramsey fringes" in cycle.reason


def test_a_conditional_certificate_commits_nothing(tmp_path):
    # The core logs an error every second, so every certificate is suspect.
    lab = make_lab(tmp_path, seed=5, logged_error_times=list(range(1, 500)), **WEAK)
    outcome = lab.run("Recalibrate", QUICK | {"candidates": 1}).check()
    candidate = read_hdf5(outcome.path).certifications[-1].certificate
    assert candidate["status"] == "conditional"
    assert candidate["fidelity_lower_bound"] > QUICK["target_fidelity"]
    assert "suspect" in cycle_of(outcome).reason
    assert (calibration(lab).values, calibration(lab).valid) == (DEFAULTS, False)


@pytest.mark.parametrize("pauses", [True, False], ids=["during a pause", "while it runs"])
def test_a_change_by_hand_is_not_overwritten(tmp_path, pauses):
    lab = make_lab(tmp_path, seed=6, **WEAK)

    def edit():
        lab.datasets["qsq.raman_amplitude"] = 0.53
        if pauses:
            lab.submit(Reader, priority=1)

    on_stage(lab, "candidate 1", edit)
    cycle = recalibrate(lab, repeat=True, window="00:00-00:00")
    assert cycle.outcome == "interrupted"
    assert "qsq.raman_amplitude from 0.5 to 0.53" in cycle.reason
    assert calibration(lab).values == DEFAULTS | {"raman_amplitude": 0.53}
    assert len(lab.scheduler.entries) == 1


@pytest.mark.parametrize(
    ("missing", "cause"), [("raman", "Raman light"), ("729", "729 nm"), ("ion", "No ion")]
)
def test_a_fault_is_named_withdraws_the_verdict_and_the_chain_backs_off_and_recovers(
    tmp_path, missing, cause
):
    lab = make_lab(tmp_path, seed=7, outages={missing: [[500, 3000]]}, datasets={"qsq.reload_timeout": 1})
    start = lab.now()
    lab.submit("Recalibrate", QUICK | {"shots": 800, "target_fidelity": 0.99} | repeating(10))
    lab.run_until(start + 2000)
    now = calibration(lab)
    assert (now.values, now.valid) == (DEFAULTS, False)
    assert cause in now.reason
    lab.run_until(start + 4900)
    cycles = json.loads(lab.datasets["qsq.history"])["cycles"]
    assert [cycle["outcome"] for cycle in cycles] == ["passed", "failed", "failed", "passed", "passed"]
    assert [cycle["time"] - start for cycle in cycles] == pytest.approx([0, 600, 1800, 4200, 4800], abs=30)
    assert calibration(lab).valid


def test_an_unusable_setting_fails_the_cycle_but_not_the_chain(tmp_path):
    lab = make_lab(tmp_path, datasets={"qsq.pi2_time": "5 us"})
    cycle = cycle_of(lab.run("Recalibrate", repeating(10)))
    assert cycle.outcome == "failed"
    assert "qsq.pi2_time" in cycle.reason
    assert len(lab.scheduler.entries) == 1


def test_termination_ends_the_chain(tmp_path):
    lab = make_lab(tmp_path, seed=8)
    on_stage(lab, "present", lambda: lab.scheduler.request_termination(0))
    assert recalibrate(lab, **repeating(10)).outcome == "terminated"
    assert not lab.scheduler.entries


def test_termination_after_the_last_shot_keeps_the_verdict_and_ends_the_chain(tmp_path):
    lab = make_lab(tmp_path, seed=8)
    lab.datasets.listeners.append(
        lambda key, _: key == "qsq.calibration" and lab.scheduler.request_termination(0)
    )
    assert recalibrate(lab, **repeating(10)).outcome == "passed"
    assert not lab.scheduler.entries


def test_two_chains_become_one(tmp_path):
    lab = make_lab(tmp_path, outages={"raman": [[0, None]]})
    for _ in range(2):
        lab.submit("Recalibrate", repeating(10))
    lab.run_until(lab.now() + 300)
    assert (len(lab.outcomes), len(lab.scheduler.entries)) == (2, 1)


def test_outside_the_window_a_cycle_only_waits_for_it(tmp_path, caplog):
    lab = make_lab(tmp_path, start_time=datetime(2026, 1, 10, 12).timestamp())
    lab.run("Recalibrate", {"repeat": True}, priority=-3).check()
    (successor,) = lab.scheduler.entries.values()
    assert (successor.due_date, successor.priority) == (datetime(2026, 1, 10, 22).timestamp(), -3)
    assert lab.crate.launches == 0
    assert "waits for the window 22:00-06:00" in caplog.text


def test_the_file_of_a_run_that_only_waited_is_passed_over_in_the_morning(tmp_path):
    lab = make_lab(tmp_path, seed=2, start_time=datetime(2026, 1, 10, 12).timestamp())
    waited = lab.run("Recalibrate", QUICK | {"repeat": True}).check().path
    lab.run_until(datetime(2026, 1, 10, 22, 1).timestamp())

    analysis = CliRunner().invoke(main, ["analyze", str(waited.parent), "--json"])
    assert analysis.exit_code == 0
    assert json.loads(analysis.stdout)["cycle"]["outcome"] == "passed"
    assert f"Skipped: {waited}" in analysis.stderr
    history = CliRunner().invoke(main, ["history", str(waited.parent)])
    assert (history.exit_code, history.stderr) == (0, "")
    assert "1 passed" in history.stdout


@pytest.mark.parametrize(
    "bad",
    [
        {"window": "night"},
        {"every": 0},
        {"candidates": 11},
        {"target_fidelity": 1},
        {"shots": 1},
        {"seed": -2},
    ],
)
def test_a_bad_argument_is_refused_before_any_pulse_and_starts_no_chain(tmp_path, bad):
    lab = make_lab(tmp_path)
    with pytest.raises(qsq_core.InputError, match=next(iter(bad))):
        lab.run("Recalibrate", {"repeat": True} | bad).check()
    assert (lab.crate.launches, lab.scheduler.entries) == (0, {})


def repeating(minutes):
    return {"repeat": True, "every": minutes, "window": "00:00-00:00"}

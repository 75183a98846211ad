"""Pauses, termination, underflows, logged errors, ion loss and kills. The first shot is 2.05 s into a run."""

import json
import logging
import subprocess
import sys

import numpy as np
import pytest
from artiq_master import child_environment, qsq_command, wait_for
from simlab import make_lab
from timeline import COOLING, edges, kept, light, play, stored, trains
from watched_counter import HOLD_AT, counted_shots, held_log, stored_shots

import qsq_core
from qsq_core.data.record import read_checkpoint
from qsq_core.lab.apparatus import CounterFault, IonLost, TimingFault
from qsq_core.sim import Core, CoreDMA, EdgeCounter

SCAN = {"lengths": "0, 100", "shots": 200, "seed": 1}
SCANNED = dict.fromkeys((0, 2, 100, 102), 200)


def pre_empt(lab, time, action=lambda experiment: None):
    """At `time`, a run of higher priority comes in and does `action`."""
    from artiq.experiment import EnvExperiment

    class Visitor(EnvExperiment):
        def run(self):
            action(self)

    lab.at(time, lambda: lab.submit(Visitor, priority=1))


def caveats(outcome):
    return {caveat["code"] for caveat in json.loads(outcome.datasets["qsq.certificate"])["caveats"]}


@pytest.mark.parametrize(("length", "limit"), [(0, 1.0), (1500, 1.0), (60_000, 1.0), (400_000, 2.5)])
def test_a_pause_comes_within_a_second_or_one_shot_with_cooling_on_and_the_core_closed(
    tmp_path, length, limit
):
    lab, seen = make_lab(tmp_path), []
    pre_empt(lab, 2.07, lambda _: seen.append((lab.crate.time, light(lab), lab.crate.connected_core)))
    shots = 500 if length < 2000 else 4
    run = play(lab, length, shots=shots)
    ((time, beams, connection),) = seen
    assert time - 2.07 < limit and beams == COOLING and connection is None
    assert kept(run) == {length: shots} and run.blocks[0].end < run.start_time + time < run.blocks[-1].start
    assert (lab.crate.compilations, lab.crate.launches) == (1, 4)


def test_everything_is_set_up_again_after_a_pause(tmp_path):
    lab = make_lab(tmp_path, trace=True)

    def other_gate():
        # This run replaces the DMA traces, retunes both DDS channels and changes their attenuators.
        lab.datasets.update(changed)
        lab.submit("ScanSignal", {"lengths": "200", "shots": 1}, priority=2)
        pre_empt(lab, 0, lambda _: [lab.datasets.pop(key) for key in changed])

    changed = {"qsq.pi2_time": 3e-6, "qsq.raman_frequency": 80e6, "qsq.raman_attenuation": 20.0}
    changed |= {"qsq.shelve_frequency": 150e6, "qsq.attenuation_729": 25.0}
    lab.at(3.0, other_gate)
    run = stored(lab.run("ScanSignal", SCAN).check())
    assert len(lab.outcomes) == 3 and run.ending == "finished" and kept(run) == SCANNED
    assert [train[1] - train[0] for train in trains(lab) if len(train)].count(3000) == 2
    assert sum(block.count_record().wrong for block in run.blocks) < 0.05 * 800


def test_a_changed_calibration_starts_a_new_certificate_within_the_budget(tmp_path):
    lab = make_lab(tmp_path, datasets={"qsq.pi2_time": 5.1e-6})
    pre_empt(lab, 3.0, lambda visitor: visitor.set_dataset("qsq.pi2_time", 5e-6, persist=True))
    outcome = lab.run("CertifyGate", {"shots": 1500, "seed": 1}).check()
    run = stored(outcome)
    assert {(block.stage, block.pi2_time) for block in run.blocks} == {
        ("certify", 5.1e-6),
        ("certify 2", 5e-6),
    }
    assert sum(kept(run).values()) <= 1500
    certificate = qsq_core.analyze(outcome.path)
    assert certificate.status == "certified"
    assert certificate.shots == sum(block.shots for block in run.blocks if block.stage == "certify 2")
    assert run.extras["settings_changes"][0]["settings"]["pi2_time"] == 5e-6


def test_a_changed_calibration_ends_a_scan_and_a_changed_policy_does_not(tmp_path):
    lab = make_lab(tmp_path)
    pre_empt(lab, 2.5, lambda visitor: visitor.set_dataset("qsq.reload_timeout", 5.0, persist=True))
    pre_empt(lab, 3.5, lambda visitor: visitor.set_dataset("qsq.gate_gap", 2e-6, persist=True))
    run = stored(lab.run("ScanSignal", SCAN).check())
    assert run.ending == "terminated" and "qsq.gate_gap from 1 us to 2 us" in run.ending_message
    assert 3.4 < run.blocks[-1].end - run.start_time < 4 and light(lab) == COOLING


def test_termination_keeps_the_shots_and_the_certificate_of_the_finished_rounds(tmp_path):
    lab = make_lab(tmp_path)
    lab.at(10.0, lambda: lab.scheduler.request_termination(0))
    outcome = lab.run("CertifyGate", {"seed": 1}).check()
    run, certificate = stored(outcome), qsq_core.analyze(outcome.path)
    assert run.ending == "terminated" and lab.crate.time < 11 and light(lab) == COOLING
    assert sum(block.end - block.start for block in run.blocks) > 7
    assert "partial" in caveats(outcome)
    assert 0.5 < certificate.fidelity_lower_bound == run.headline.certificate["fidelity_lower_bound"]


@pytest.mark.parametrize("how", [KeyboardInterrupt, SystemExit])
def test_an_interrupted_or_deleted_run_is_saved(tmp_path, how):
    def interrupt():
        raise how

    lab = make_lab(tmp_path)
    lab.at(3.0, interrupt)
    with pytest.raises(how):
        lab.run("ScanSignal", SCAN)
    run = stored(lab.outcomes[0])
    assert run.ending == "terminated" and len(run.blocks) > 3 and light(lab) == COOLING


def test_errors_of_an_interrupted_kernel_are_heard_when_the_next_one_ends(tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    def reporting(*arguments):
        launch(*arguments)
        logging.getLogger("artiq.coredevice.comm_kernel").warning("busy error(s) reported")

    lab, launch = make_lab(tmp_path), Core._launch
    monkeypatch.setattr(Core, "_launch", reporting)
    lab.at(3.0, interrupt)
    with pytest.raises(KeyboardInterrupt):
        lab.run("ScanSignal", SCAN)
    assert {block.suspect for block in stored(lab.outcomes[0]).blocks} == {True}


@pytest.mark.parametrize("counter", ["edge", "ttl"])
@pytest.mark.parametrize("length", [2, 3000])
def test_an_underflow_discards_its_block_whole(tmp_path, counter, length):
    lab = make_lab(tmp_path, counter=counter, underflow_times=[2.13], trace=True)
    run = play(lab, length, shots=10 if length > 2 else 50)
    (block,) = run.blocks
    assert block.retries == 1 and block.start - run.start_time > 2.13
    assert len(trains(lab)) > block.shots == (10 if length > 2 else 50)
    assert [len(train) for train in trains(lab)[-block.shots :]] == [2 * length] * block.shots


@pytest.mark.parametrize("counter", ["edge", "ttl"])
def test_an_underflow_at_any_event_costs_no_shot_and_leaves_the_ion_cooled(tmp_path, counter):
    from artiq.coredevice.exceptions import RTIOUnderflow

    def run_failing_at(index):
        lab, calls = make_lab(tmp_path, counter=counter, bright_rate=40e3), iter(range(10**6))
        output = lab.crate.rtio.output

        def failing(*arguments):
            if next(calls) == index:
                lab.crate.rtio.wait_until(lab.crate.rtio.now)
                raise RTIOUnderflow("planted")
            output(*arguments)

        lab.crate.rtio.output = failing
        return lab, lab.run("ScanSignal", {"lengths": "0", "shots": 1, "seed": 1}), next(calls)

    failed = []
    for index in range(0, run_failing_at(None)[2], 3):
        lab, outcome, _ = run_failing_at(index)
        assert light(lab) == COOLING
        if outcome.error:
            assert isinstance(outcome.error, TimingFault) and "attenuators" in str(outcome.error)
            failed.append(index)
        else:
            assert sorted((b.length, b.shots, b.bright) for b in stored(outcome).blocks) == [
                (0, 1, 0),
                (2, 1, 1),
            ]
    # Only the reading of the attenuators, at the very start, is not retried.
    assert index > 100 and min(failed) >= 6 and max(failed) < 16


def test_a_block_that_uses_up_its_retries_ends_the_run(tmp_path):
    stalls = [3.0 + 0.02 * k for k in range(20)]
    lab = make_lab(tmp_path, underflow_times=stalls, datasets={"qsq.underflow_retries": 2})
    outcome = lab.run("ScanSignal", SCAN)
    assert isinstance(outcome.error, TimingFault) and "each of its 3 tries" in str(outcome.error)
    run = stored(outcome)
    assert run.ending == "failed" and len(run.blocks) > 3 and light(lab) == COOLING


@pytest.mark.parametrize("silencer", ["disable", "level", "disabled", "filter"])
def test_a_logged_error_reaches_the_certificate_however_logging_is_silenced(tmp_path, monkeypatch, silencer):
    source = logging.getLogger("artiq.coredevice.comm_kernel")
    monkeypatch.setattr(source, "disabled", silencer == "disabled")
    monkeypatch.setattr(source, "filters", [lambda _: silencer != "filter"])
    source.setLevel(logging.CRITICAL if silencer == "level" else logging.NOTSET)
    logging.disable(logging.CRITICAL if silencer == "disable" else logging.NOTSET)
    try:
        outcome = make_lab(tmp_path, logged_error_times=[2.5]).run("CertifyGate", {"shots": 300, "seed": 1})
    finally:
        logging.disable(logging.NOTSET)
        source.setLevel(logging.NOTSET)
    assert "suspect" in caveats(outcome.check()) and "warning" not in vars(source)


def test_a_logged_error_makes_the_blocks_of_its_kernel_suspect(tmp_path):
    lab = make_lab(tmp_path, logged_error_times=[2.5])
    pre_empt(lab, 3.0)
    outcome = lab.run("CertifyGate", {"shots": 1000, "seed": 1}).check()
    run = stored(outcome)
    marks = [block.suspect for block in run.blocks]
    assert marks[0] and not marks[-1] and marks == sorted(marks, reverse=True)
    assert all(block.suspect for block in run.blocks if block.start - run.start_time < 3)
    assert "suspect" in caveats(outcome) and qsq_core.analyze(outcome.path).status == "conditional"


@pytest.mark.parametrize("counter", ["edge", "ttl"])
def test_a_lost_ion_costs_one_shot_and_is_waited_for_under_cooling(tmp_path, counter):
    lab = make_lab(tmp_path, counter=counter, outages={"ion": [[3.0, 20.0]]}, trace=True)
    run = stored(lab.run("ScanSignal", SCAN).check())
    assert kept(run) == SCANNED and sum(block.lost for block in run.blocks) == 1
    assert sum(block.count_record().wrong for block in run.blocks) < 0.05 * 800
    switched = np.concatenate([edges(lab, beam) for beam in (*COOLING, "raman")]) * 1e-9
    assert not np.any((switched > 3.01) & (switched < 20))


def test_an_ion_that_stays_away_ends_the_run_after_the_set_time(tmp_path):
    lab = make_lab(tmp_path, outages={"ion": [[3.0, None]]}, datasets={"qsq.reload_timeout": 10.0})
    outcome = lab.run("CertifyGate", {"seed": 1})
    assert isinstance(outcome.error, IonLost) and "Load an ion" in str(outcome.error)
    assert 13 < lab.crate.time < 14.5 and light(lab) == COOLING
    run = stored(outcome)
    assert run.ending == "failed" and run.ending_message == str(outcome.error)
    assert sum(block.lost for block in run.blocks) == 1 and sum(kept(run).values()) > 100
    assert "partial" in {caveat.code for caveat in qsq_core.analyze(outcome.path).caveats}


def test_a_run_that_waits_for_an_ion_still_pauses_and_terminates(tmp_path):
    lab, seen = make_lab(tmp_path, outages={"ion": [[0, None]]}), []
    pre_empt(lab, 10.0, lambda _: seen.append(lab.crate.time))
    lab.at(20.0, lambda: lab.scheduler.request_termination(0))
    outcome = lab.run("CertifyGate").check()
    assert 10 <= seen[0] < 11 and lab.crate.time < 21
    assert qsq_core.analyze(outcome.path).status == "not_certified"


def test_an_ion_that_is_never_deshelved_is_named(tmp_path):
    # The ion stays shelved through each shot, and decays only while it is looked for.
    lab = make_lab(tmp_path, outages={"quench_854": [[0, None]]}, shelving_error=0, pumping_error=0)
    with pytest.raises(IonLost, match=r"bright between shots.*854 nm"):
        play(lab, 0, shots=50)


def test_a_counter_that_never_answers_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(EdgeCounter, "set_config", lambda *_: None)
    lab = make_lab(tmp_path)
    outcome = lab.run("ScanSignal", SCAN)
    assert isinstance(outcome.error, CounterFault) and "qsq_pmt" in str(outcome.error)
    assert len(stored(outcome).blocks) == 0 and light(lab) == COOLING


def test_an_unforeseen_error_in_mid_shot_leaves_the_ion_cooled(tmp_path, monkeypatch):
    def broken(dma, handle):
        raise ZeroDivisionError("planted")

    lab = make_lab(tmp_path)
    lab.at(3.0, lambda: monkeypatch.setattr(CoreDMA, "playback_handle", broken))
    outcome = lab.run("ScanSignal", SCAN)
    assert isinstance(outcome.error, ZeroDivisionError) and light(lab) == COOLING
    assert stored(outcome).ending_message == "planted" and len(stored(outcome).blocks) > 3


def test_a_run_goes_on_when_its_checkpoint_cannot_be_written(tmp_path, caplog):
    (tmp_path / ".000000000-ScanSignal.checkpoint.tmp").mkdir()
    run = stored(make_lab(tmp_path).run("ScanSignal", SCAN).check())
    assert kept(run) == SCANNED and "checkpoint cannot be written" in caplog.text


def test_sigkill_loses_only_the_block_under_way(tmp_path):
    (tmp_path / "hold").touch()
    script = (
        "import functools, simlab, watched_counter as watched, qsq_core.sim\n"
        "qsq_core.sim.EdgeCounter = functools.partial(watched.WatchedCounter, folder='.')\n"
        "simlab.make_lab('.', bright_rate=watched.BRIGHT_RATE).run('CertifyGate', {'seed': 1}).check()"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, env=child_environment()) as process:
        try:
            log = wait_for(lambda: held_log(tmp_path) or process.poll() is not None)
        finally:
            process.kill()
    (checkpoint,) = tmp_path.glob("*.checkpoint")
    saved = stored_shots(read_checkpoint(checkpoint))
    assert HOLD_AT - 50 <= len(saved) < HOLD_AT and saved == counted_shots(log)[: len(saved)]
    analysed = subprocess.run(qsq_command("analyze", checkpoint, "--json"), capture_output=True, check=False)
    certificate = json.loads(analysed.stdout)
    assert "partial" in {caveat["code"] for caveat in certificate["caveats"]}
    assert 0.5 < certificate["fidelity_lower_bound"] < certificate["simulation"]["true_fidelity"]


def test_a_stall_while_waiting_for_a_reload_does_not_blame_the_gate(tmp_path):
    stalls = [6.0 + 0.003 * k for k in range(300)]
    lab = make_lab(tmp_path, outages={"ion": [[3.0, None]]}, underflow_times=stalls)
    error = lab.run("ScanSignal", SCAN).error
    assert isinstance(error, TimingFault) and "search for a lost ion" in str(error)
    assert "gap" not in str(error) and light(lab) == COOLING

"""The controller's decisions, with real cycles on the simulated lab in place of a master and its workers."""

import errno
import json
import os
from copy import deepcopy
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import pytest
from click.testing import CliRunner
from simlab import make_lab

from qsq_core import InputError
from qsq_core.cli import main
from qsq_core.lab.calibration import (
    PLAN_KEY,
    WATCH_KEY,
    DatasetAccess,
    Memory,
    Overview,
    Plan,
    Standing,
    Watch,
    write_plan,
    write_stop,
)

EVENING = datetime(2026, 1, 10, 22).timestamp()
# With so few shots, a bound can cover only the best half.
CHECK = {"seed": 1, "shots": 600, "target_fidelity": 0.98, "trimmed_share": 0.5, "candidates": 0}
CHECK |= {"repeat": True, "every": 10}
FULL = OSError(errno.ENOSPC, "No space left on device")


class Master:
    """A lab with a disk, and a controller that looks at it when told to."""

    def __init__(self, folder, **ion):
        self.results = folder / "results"
        self.lab = make_lab(self.results / "2026-01-10" / "22", seed=2, start_time=EVENING, **ion)
        self.runs, entries = self.lab.scheduler.entries, self.lab.datasets.entries
        self.datasets = DatasetAccess(
            self.lab.datasets.get,
            lambda key, value, unit: entries.update({key: (True, value, {})}),
            lambda key, value: entries.update({key: (False, value, {})}),
        )
        self.disk, self.alerts, self.delivers = {}, [], True
        self.refuses = ()
        self.watch = Watch(Memory(), self.alert)

    def alert(self, event, message):
        self.alerts += [(event, message)] * self.delivers
        return self.delivers

    @property
    def events(self):
        return [event for event, _ in self.alerts]

    def call(self, target, method, *args):
        if method in self.refuses:
            raise InputError(f"the master failed in {method}: {FULL}") from FULL
        if method == "save":
            self.disk = {key: item for key, item in deepcopy(self.lab.datasets.entries).items() if item[0]}
            return None
        return getattr(self.lab.scheduler, method)(*args)

    def schedule(self, **arguments):
        expid = {"class_name": "Recalibrate", "arguments": CHECK | arguments}
        plan = Plan.of("main", expid, -10, self.lab.now())
        self.lab.scheduler.submit("main", plan.expid, -10)
        write_plan(self.datasets, plan)
        self.look()
        return plan

    def look(self, after=2):
        self.pass_time(after)
        self.watch.look(self, self.lab.now())

    def pass_time(self, seconds):
        self.lab.crate.wait_until(self.lab.crate.time + seconds)

    def play(self):
        """Let the waiting run have its turn."""
        (run,) = self.runs.values()
        self.pass_time(max(0, (run.due_date or 0) - self.lab.now()))
        return self.lab.scheduler.start(run)

    def restart(self):
        self.runs.clear()
        self.lab.datasets.entries.clear()
        self.lab.datasets.entries.update(deepcopy(self.disk))

    def on_first_shots(self, action):
        def listen(key, value):
            if key == "qsq.live.progress" and json.loads(value)["stage"] == "present":
                self.lab.datasets.listeners.remove(listen)
                action()

        self.lab.datasets.listeners.append(listen)

    @property
    def overview(self):
        return Overview.read(self.datasets.get, self.lab.now())

    @property
    def lapse(self):
        overview = self.overview
        return overview.lapse(self.lab.now(), overview.standing.carriers(self.lab.scheduler.get_status()))


@pytest.fixture
def master(tmp_path):
    return Master(tmp_path)


def raising(error):
    def action(*_, **__):
        raise error

    return action


def test_a_restart_costs_no_cycle_and_adds_none(master):
    master.schedule()
    master.play().check()
    master.look()
    (before,) = master.runs.values()
    master.restart()
    assert master.lapse.startswith("Stopped. No cycle is scheduled: the master restarted")
    for _ in range(3):
        master.look()
    (after,) = master.runs.values()
    assert (after.expid, after.priority, after.due_date) == (before.expid, -10, before.due_date)
    assert (master.lapse, master.alerts) == ("", [])


def test_a_chain_that_the_last_release_stored_with_no_class_name_carries_on(tmp_path):
    frozen = Path(__file__).parents[2] / "data/record/frozen/schedule-1.json"
    master = Master(tmp_path)
    stored = json.loads(frozen.read_text(encoding="utf-8"))
    master.disk = {key: (True, text, {}) for key, text in stored.items()}
    master.restart()
    plan = json.loads(stored[PLAN_KEY])
    for _ in range(3):
        master.watch.look(master, plan["due"] - 60)
    (run,) = master.runs.values()
    assert (run.expid, run.due_date) == (plan["expid"], plan["starts"])
    assert (master.overview.calibration.valid, master.lapse, master.alerts) == (True, "", [])


def test_a_chain_from_the_dashboard_is_stored_too(master):
    master.lab.run("Recalibrate", CHECK, priority=-3).check()
    master.look()
    master.restart()
    master.look()
    assert [run.priority for run in master.runs.values()] == [-3]


def test_a_killed_cycle_is_redone_at_once(master):
    master.schedule()
    at_the_kill = {}
    master.on_first_shots(lambda: at_the_kill.update(deepcopy(master.lab.datasets.entries)))
    master.play().path.unlink()
    master.runs.clear()
    master.lab.datasets.entries.clear()
    master.lab.datasets.entries.update(at_the_kill)
    assert "killed" in master.lapse
    master.look(after=100)
    (run,) = master.runs.values()
    assert run.due_date <= master.lab.now()
    master.play().check()
    assert (master.overview.calibration.valid, master.lapse, len(master.runs)) == (True, "", 1)


def test_a_cycle_that_keeps_dying_is_tried_ever_more_slowly_and_alerts_once(master):
    master.schedule(every=60)
    waits = []
    for _ in range(5):
        master.runs.clear()
        master.look()
        (run,) = master.runs.values()
        waits.append(run.due_date - master.lab.now())
        while master.lab.now() < run.due_date:
            master.look()
    assert waits == pytest.approx([0, 5, 15, 35, 75])
    assert master.events == ["failing"]
    master.play().check()
    master.look()
    assert master.events == ["failing", "recovered"]


def delete_while_it_waits_for_its_time(master):
    master.play().check()
    master.runs.clear()


def delete_while_it_waits_behind_another(master):
    other = master.lab.scheduler.submit("main", {"class_name": "Long"})
    master.runs[other].status, master.runs[0].status = "running", "prepare_done"
    master.look()
    del master.runs[0]
    master.look()
    del master.runs[other]


def delete_with_nobody_watching(master):
    master.runs.clear()
    master.pass_time(100)


def terminate(master):
    master.on_first_shots(lambda: master.lab.scheduler.request_termination(0))
    master.play().check()


def terminate_just_before_the_master_is_killed(master):
    terminate(master)
    master.restart()


def delete_while_it_runs(master):
    master.on_first_shots(raising(SystemExit()))
    with pytest.raises(SystemExit):
        master.play()


def stop_as_the_controller_resubmits(master):
    plan = master.overview.standing.plan
    write_stop(master.datasets, plan, master.lab.now(), "asked")
    write_plan(master.datasets, plan)


@pytest.mark.parametrize(
    "stop",
    [
        delete_while_it_waits_for_its_time,
        delete_while_it_waits_behind_another,
        delete_with_nobody_watching,
        terminate,
        terminate_just_before_the_master_is_killed,
        delete_while_it_runs,
        stop_as_the_controller_resubmits,
    ],
)
def test_a_stop_by_a_person_stays_a_stop_even_across_a_restart(master, stop):
    master.schedule()
    stop(master)
    launches = master.lab.crate.launches
    master.look()
    if master.runs:
        master.play().check()
    master.look()
    master.restart()
    master.look(after=3600)
    assert (master.runs, master.lab.crate.launches) == ({}, launches)
    assert master.lapse.startswith("Stopped. The chain was ended")
    assert master.events == ["stopped"] * (stop is delete_with_nobody_watching)


def test_a_cycle_that_the_masters_shutdown_deleted_is_no_stop(master):
    master.schedule()
    delete_while_it_runs(master)
    master.call("dataset_db", "save")
    master.restart()
    master.look()
    master.play().check()
    assert (master.overview.calibration.valid, len(master.runs)) == (True, 1)


def test_a_new_chain_or_a_single_cycle_puts_a_stop_behind(master):
    master.schedule()
    terminate(master)
    master.pass_time(1)
    master.lab.run("Recalibrate", CHECK | {"repeat": False}).check()
    assert (master.lapse, master.runs) == ("", {})
    master.schedule()
    master.play().check()
    assert (master.lapse, len(master.runs)) == ("", 1)


def test_a_long_outage_gives_one_alert_and_one_recovery_and_a_short_one_none(master):
    master.schedule()
    master.play().check()
    for seconds, events in (500, []), (2000, ["overdue"]):
        master.look()
        for _ in range(seconds // 100):
            master.pass_time(100)
            master.watch.miss(master.lab.now(), "refused")
            master.watch = Watch(deepcopy(master.watch.memory), master.alert)
        master.restart()
        master.look()
        assert master.events == events
        master.play().check()
    master.look()
    master.look()
    assert master.events == ["overdue", "recovered"]


def test_a_night_that_was_missed_is_still_overdue_in_the_morning(master):
    master.schedule()
    master.play().check()
    master.look()
    master.restart()
    master.look(after=11 * 3600)
    master.play().check()
    master.look()
    (run,) = master.runs.values()
    assert run.due_date == EVENING + 86_400
    assert master.lapse.startswith("Overdue. The cycle that was due at 2026-01-10 22:10, 11 hours ago")
    assert master.events == ["overdue"]


def test_a_fault_alerts_when_it_begins_when_it_persists_and_when_it_is_over(tmp_path):
    master = Master(tmp_path, outages={"raman": [[0, 5000]]})
    master.schedule()
    for _ in range(4):
        master.play()
        master.look()
    assert master.events == ["invalid", "failing", "recovered"]
    assert all(message.startswith("Simulated data.") for _, message in master.alerts)
    assert "Raman light" in master.alerts[1][1]


def test_a_full_results_disk_costs_no_shots_alerts_once_and_recovers(master, monkeypatch):
    master.schedule()
    master.play().check()
    launches = master.lab.crate.launches
    with monkeypatch.context() as full:
        full.setattr(os, "fsync", raising(FULL))
        for _ in range(4):
            master.play()
            master.look()
    assert master.lab.crate.launches == launches
    assert master.overview.verdict.startswith(f"Not valid. Results cannot be saved in {master.results}")
    master.play().check()
    master.look()
    assert master.events == ["unsaved", "recovered"]
    assert "No space left" in master.alerts[0][1]


@pytest.mark.parametrize("refuses", [("save", "submit"), ("submit",)], ids="+".join)
def test_a_master_with_a_full_disk_is_still_watched_and_the_cause_leads(master, monkeypatch, refuses):
    master.schedule()
    master.refuses = refuses
    with monkeypatch.context() as full:
        full.setattr(master.lab.scheduler, "submit", raising(FULL))
        assert master.play().error is FULL
    for _ in range(100):
        master.look(after=20)
    assert master.datasets.get(WATCH_KEY) == master.lab.now()
    assert (master.lapse, master.runs) == ("", {})
    assert master.overview.verdict.startswith("Not valid. Results cannot be saved: the master's disk is full")
    master.refuses = ()
    master.look(after=29)
    master.look()
    master.on_first_shots(master.look)
    master.play().check()
    master.look()
    assert master.events == ["unsaved", "recovered"]


def test_a_worker_that_dies_on_a_full_disk_before_it_can_say_so(master, monkeypatch):
    monkeypatch.chdir(master.results.parent)
    master.schedule()
    master.play().check()
    monkeypatch.setattr(os, "fsync", raising(FULL))
    for _ in range(4):
        (run,) = master.runs.values()
        master.look(after=max(0, run.due_date - master.lab.now()) + 1)
        master.runs.clear()
        master.look()
    assert master.events == ["unsaved"]


@pytest.mark.parametrize(
    ("expid", "is_ours"),
    [
        ({"file": "qsq/recalibrate.py", "repo_rev": "abc"}, True),
        ({"file": r"C:\lab\repository\recalibrate.py"}, True),
        ({"content": 'import x\nRecalibrate = load_experiment("Recalibrate")'}, True),
        ({"content": "class Recalibrate(QsqExperiment): ..."}, True),
        ({"file": "night.py", "qsq_chain": "abc"}, True),
        ({"file": "recalibrate_mirrors.py"}, False),
        ({"content": "# After Recalibrate\nclass RecalibrateMirrors(EnvExperiment): ..."}, False),
    ],
)
def test_a_cycle_with_no_class_name_is_known_and_other_experiments_are_left_alone(expid, is_ours):
    run = {"expid": expid | {"class_name": None, "arguments": {"repeat": True}}, "status": "pending"}
    assert bool(Standing().carriers({7: run})) == is_ours
    begun = replace(Plan.of("main", run["expid"], 0, EVENING), running=7)
    assert Standing(begun).carriers({7: run})


def test_a_damaged_record_alerts_once(master):
    master.schedule()
    master.lab.datasets["qsq.calibration"] = "{"
    for _ in range(2):
        with pytest.raises(InputError):
            master.look()
    assert master.events == ["invalid"]
    assert "qsq.calibration is damaged" in master.alerts[0][1]


def test_an_alert_that_was_not_delivered_is_sent_again(master):
    master.schedule()
    master.delivers = False
    master.look(after=700)
    master.delivers = True
    master.look(after=100)
    master.look(after=100)
    assert master.events == ["overdue"]


def test_a_lost_commit_is_named_once_and_redone_and_tuning_raises_no_alert(tmp_path):
    master = Master(tmp_path, pi2_time=5.4e-6)
    master.schedule(shots=1500, target_fidelity=0.997, candidates=1, tune_readout=False)
    master.play().check()
    master.restart()
    master.look()

    def look_while_it_tunes(key, value):
        if key == "qsq.calibration":
            verdicts.append(json.loads(value)["verdict"]["reason"])
            master.watch.look(master, master.lab.now())

    verdicts = []
    master.lab.datasets.listeners.append(look_while_it_tunes)
    for _ in range(2):
        master.play().check()
    assert verdicts[0].startswith("The master lost the commit of RID 0")
    assert master.overview.calibration.values["pi2_time"] == pytest.approx(5.4e-6, rel=2e-3)
    assert [(cycle["outcome"], cycle["lost_commits"]) for cycle in master.overview.cycles] == [
        ("committed", []),
        ("committed", [0]),
        ("passed", []),
    ]
    assert master.alerts == []
    text = CliRunner().invoke(main, ["history", str(master.results)]).stdout
    assert (text.count("Committed, but lost"), text.count("lost the commit of RID 0")) == (1, 1)


def test_the_end_of_the_master_is_named_as_the_cause(master, monkeypatch):
    def break_the_pipe():
        for method in "get", "update":
            monkeypatch.setattr(f"qsq_core.sim.host._datasets.DatasetLink.{method}", lambda *_: broken())
        broken()

    broken = raising(BrokenPipeError(32, "Broken pipe"))
    master.schedule()
    master.on_first_shots(break_the_pipe)
    master.play()
    text = CliRunner().invoke(main, ["history", str(master.results)]).stdout
    assert "Interrupted. The master went away" in " ".join(text.split())
    assert "Broken pipe" not in text


@pytest.mark.parametrize(
    ("name", "repeat", "status", "submits"),
    [
        ("Recalibrate", True, "pending", False),
        ("Recalibrate", True, "paused", False),
        ("Recalibrate", True, "analyzing", True),
        ("Recalibrate", False, "pending", True),
        ("CertifyGate", True, "pending", True),
    ],
)
def test_there_is_never_a_second_successor(master, name, repeat, status, submits):
    other = master.lab.scheduler.submit("main", {"class_name": name, "arguments": {"repeat": repeat}}, -99)
    master.runs[other].status = status
    master.lab.run("Recalibrate", CHECK | {"window": "03:00-04:00"}).check()
    assert len(master.runs) == 1 + submits


@pytest.mark.parametrize("text", ["{", 5, '{"format": 2}', '{"format": 1, "expid": {"arguments": {}}}'])
def test_an_unreadable_plan_is_named(text):
    with pytest.raises(InputError, match=r"qsq\.schedule cannot be read"):
        Standing.read({PLAN_KEY: text}.get)


def test_a_certification_with_no_light_raises_the_alarm(tmp_path):
    master = Master(tmp_path, outages={"raman": [[100, None]]})
    master.lab.run("Recalibrate", CHECK | {"repeat": False}).check()
    master.look(100)
    assert master.overview.calibration.valid and not master.alerts
    master.lab.run("CertifyGateSet", {"seed": 1, "shots": 1000}).check()
    master.look()
    assert master.events == ["invalid"] and "CertifyGateSet" in master.alerts[0][1]


def test_a_renamed_cycle_is_known_by_its_arguments_or_by_the_plan():
    def run(name, **arguments):
        return {
            "status": "running",
            "expid": {"class_name": name, "arguments": {"repeat": True, **arguments}},
        }

    status = {
        1: run("Nightly", target_fidelity=0.99, max_frequency_step=1e3),
        2: run("Nightly"),
        3: run("Scan"),
    }
    assert set(Standing().carriers(status)) == {1}
    assert set(Standing(Plan.of("main", status[2]["expid"], -10, EVENING)).carriers(status)) == {1, 2}

"""The in-process host: its scheduler, its datasets and its files."""

import h5py
import pytest
from simlab import Rig, make_lab

# isort: split
from artiq.experiment import EnvExperiment, NumberValue, TerminationRequested

from qsq_core import InputError


class Note(EnvExperiment):
    def build(self):
        self.setattr_device("scheduler")
        self.setattr_argument("value", NumberValue(1.0))

    def run(self):
        self.started = self.scheduler.now()
        self.set_dataset("kept", self.value, persist=True, unit="s")
        self.set_dataset("shown", self.value, broadcast=True, archive=False)
        if self.value < 0:
            raise ValueError


def test_runs_go_by_priority_then_due_date_and_idle_time_is_skipped(tmp_path):
    lab = make_lab(tmp_path, start_time=1000)
    late = lab.submit(Note, priority=9, due_date=9000)
    dated = lab.submit(Note, due_date=900)
    undated = lab.submit(Note)
    urgent = lab.submit(Note, priority=1)
    lab.run_until(5000)
    assert [outcome.rid for outcome in lab.outcomes] == [urgent, undated, dated]
    lab.run_until()
    assert (lab.outcomes[-1].rid, lab.outcomes[-1].experiment.started) == (late, pytest.approx(9000))


def test_a_failed_run_still_has_a_file_in_artiqs_layout(tmp_path):
    lab = make_lab(tmp_path)
    outcome = lab.run(Note, {"value": -2})
    assert isinstance(outcome.error, ValueError)
    assert (lab.datasets.persistent, lab.datasets["shown"]) == ({"kept": -2}, -2)
    with h5py.File(outcome.path) as file:
        assert set(file) == {"datasets", "archive", "artiq_version", "rid", "expid", "start_time", "run_time"}
        assert (list(file["datasets"]), file["datasets/kept"].attrs["unit"]) == (["kept"], "s")


def test_an_unknown_argument_is_refused_before_the_run(tmp_path):
    outcome = make_lab(tmp_path).run(Note, {"valeu": 1})
    assert isinstance(outcome.error, InputError)
    assert not list(tmp_path.iterdir())


def test_a_file_that_appears_during_the_run_is_not_overwritten(tmp_path):
    lab, path = make_lab(tmp_path), tmp_path / "run.h5"
    lab.datasets.listeners.append(lambda key, value: path.write_text("someone else's"))
    assert lab.run(Note, path=path).check().path == tmp_path / "run-2.h5"
    assert path.read_text() == "someone else's"


@pytest.mark.parametrize("closes", [False, True])
def test_a_run_that_pauses_must_close_the_core_first(tmp_path, closes):
    class Intruder(Rig):
        def run(self):
            self.play(lambda self: None)

    class Pauser(Intruder):
        def run(self):
            scheduler = self.get_device("scheduler")
            super().run()
            assert not scheduler.check_pause()
            lab.submit(Intruder, priority=1)
            assert scheduler.check_pause()
            if closes:
                self.core.close()
            scheduler.pause()
            super().run()

    lab = make_lab(tmp_path)
    error = lab.run(Pauser).error
    assert error is None if closes else isinstance(error, ConnectionResetError)


def test_termination_is_raised_once_for_each_request(tmp_path):
    class Stubborn(Note):
        def run(self):
            self.scheduler.request_termination(self.scheduler.rid)
            assert self.scheduler.check_termination()
            with pytest.raises(TerminationRequested):
                self.scheduler.pause()
            assert not self.scheduler.check_pause()

    assert make_lab(tmp_path).run(Stubborn).error is None

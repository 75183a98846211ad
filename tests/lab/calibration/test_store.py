import itertools
import json
import threading
from contextlib import suppress

import numpy as np
import pytest

from qsq_core import InputError
from qsq_core.data.record import RECORD_KEY, Record, Verdict
from qsq_core.lab.apparatus import Settings
from qsq_core.lab.calibration import CalibrationChanged, DatasetAccess, Store
from qsq_core.lab.calibration._status import assess

OLD = {
    "raman_frequency": 90.5e6,
    "raman_amplitude": 0.5,
    "pi2_time": 5e-6,
    "detection_window": 1e-3,
    "threshold": 3,
}
NEW = {name: value + 1 if name == "threshold" else value * 1.01 for name, value in OLD.items()}
NEWER = {name: value + 2 if name == "threshold" else value * 1.02 for name, value in OLD.items()}


class Killed(BaseException):
    pass


def store_on(datasets, writes_left=None):
    writes = itertools.count()

    def put(key, value, unit):
        if next(writes) == writes_left:
            raise Killed
        datasets[key] = value

    return Store(datasets.get, put)


def singles(values):
    return {f"qsq.{name}": value for name, value in values.items()}


def commit(store, values, based_on):
    verdict = Verdict(time=5.0, rid=7, valid=True, reason="ok", settings=values, certificate={"shots": 9})
    return store.commit(values, based_on=based_on, source="Recalibrate", time=5.0, rid=7, verdict=verdict)


def killed_at_each_step(datasets, action):
    """The datasets as a kill before each write leaves them, and as the whole action does."""
    for step in itertools.count():
        copy = dict(datasets)
        try:
            action(store_on(copy, step))
        except Killed:
            yield copy
        else:
            yield copy
            return


def test_a_commit_keeps_what_it_replaced_and_records_time_rid_and_certificate():
    datasets = singles(OLD)
    commit(store_on(datasets), NEW, OLD)
    record, values = store_on(datasets).read()
    assert values == NEW
    assert singles(NEW).items() <= datasets.items()
    initial, entry = record.entries
    assert (initial.source, initial.values) == ("initial", OLD)
    assert (entry.number, entry.time, entry.rid, entry.certificate) == (2, 5.0, 7, {"shots": 9})


@pytest.mark.parametrize("start", [{}, singles(OLD)], ids=["defaults", "datasets"])
def test_a_kill_at_any_step_leaves_old_or_new_whole_with_its_own_verdict(start):
    states = list(killed_at_each_step(start, lambda store: commit(store, NEW, OLD)))
    assert len(states) >= 7
    for step, datasets in enumerate(states):
        record, values = store_on(datasets).read()
        assert {**OLD, **values} == (NEW if step else OLD)
        assert (record.verdict is not None) == (step > 0)


@pytest.mark.parametrize(
    ("action", "result"),
    [
        (lambda store: commit(store, NEWER, NEW), NEWER),
        (lambda store: store.rollback(None, time=6.0), OLD),
        (lambda store: store.mark(Verdict(time=6.0, rid=8, valid=False, reason="no ion")), NEW),
    ],
    ids=["commit", "rollback", "mark"],
)
def test_a_second_kill_after_the_first_still_leaves_a_whole_calibration(action, result):
    for torn in list(killed_at_each_step(singles(OLD), lambda store: commit(store, NEW, OLD)))[1:]:
        states = list(killed_at_each_step(torn, action))
        assert [store_on(state).tuned_values() for state in states] == [NEW] + [result] * (len(states) - 1)
        assert singles(result).items() <= states[-1].items()
        assert not store_on(states[-1]).read()[0].replacing


def test_a_hand_edit_after_a_kill_is_told_from_the_unfinished_copy():
    for datasets in list(killed_at_each_step(singles(OLD), lambda store: commit(store, NEW, OLD)))[1:]:
        datasets["qsq.pi2_time"] = 4e-6
        assert store_on(datasets).tuned_values() == {**NEW, "pi2_time": 4e-6}
        store_on(datasets).mark(Verdict(time=6.0, rid=8, valid=False, reason="no ion"))
        assert singles({**NEW, "pi2_time": 4e-6}).items() <= datasets.items()


def test_a_hand_edit_back_to_the_old_value_counts():
    datasets = singles(OLD)
    commit(store_on(datasets), NEW, OLD)
    datasets["qsq.pi2_time"] = OLD["pi2_time"]
    assert store_on(datasets).tuned_values()["pi2_time"] == OLD["pi2_time"]


@pytest.mark.parametrize("reads_before_commit", range(7))
def test_a_reader_overtaken_by_a_commit_sees_no_mixture(reads_before_commit):
    datasets = singles(OLD)
    reads = itertools.count()

    def get(key):
        if next(reads) == reads_before_commit:
            commit(store_on(datasets), NEW, OLD)
        return datasets.get(key)

    assert Store(get, None).tuned_values() == NEW


def test_a_change_during_the_run_is_not_overwritten():
    datasets = singles({**OLD, "raman_amplitude": 0.4})
    with pytest.raises(CalibrationChanged, match=r"qsq\.raman_amplitude"):
        commit(store_on(datasets), NEW, OLD)
    assert datasets == singles({**OLD, "raman_amplitude": 0.4})


def test_rollback_returns_to_hand_edited_values_and_to_any_numbered_entry():
    datasets = singles(OLD)
    store = store_on(datasets)
    commit(store, NEW, OLD)
    datasets["qsq.threshold"] = np.int32(9)
    commit(store, NEWER, {**NEW, "threshold": 9})
    assert store.rollback(None, time=6.0).values == {**NEW, "threshold": 9}
    assert store.rollback(2, time=7.0).certificate == {"shots": 9}
    record, values = store.read()
    assert values == NEW
    assert not record.verdict.valid
    sources = ["initial", "Recalibrate", "hand", "Recalibrate", "rollback to 3", "rollback to 2"]
    assert [entry.source for entry in record.entries] == sources


@pytest.mark.parametrize("typed", [4e-6, "5 us", float("nan")])
def test_rollback_undoes_a_hand_edit_even_an_unusable_one(typed):
    datasets = singles(OLD)
    commit(store_on(datasets), NEW, OLD)
    datasets["qsq.pi2_time"] = typed
    store_on(datasets).rollback(None, time=6.0)
    assert singles(NEW).items() <= datasets.items()


@pytest.mark.parametrize("number", [None, 4])
def test_rollback_with_nothing_to_restore_writes_nothing(number):
    datasets = singles(OLD)
    with pytest.raises(InputError, match="there is no"):
        store_on(datasets).rollback(number, time=6.0)
    assert datasets == singles(OLD)


def test_the_record_stays_bounded_and_numbers_go_on(monkeypatch):
    monkeypatch.setattr("qsq_core.lab.calibration._store.KEPT_ENTRIES", 3)
    store = store_on({})
    for _ in range(5):
        commit(store, OLD, OLD)
    assert [entry.number for entry in store.read()[0].entries] == [3, 4, 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "damaged"),
        (3.5, "damaged"),
        ('{"format": 1}', "damaged"),
        (json.dumps({"format": 2}), "upgrade"),
    ],
)
def test_an_unreadable_record_is_named(text, message):
    with pytest.raises(InputError, match=message):
        store_on({RECORD_KEY: text}).read()


def on_master(datasets, before_access=lambda: None):
    def get(key):
        before_access()
        return datasets.get(key)

    def put(key, value, unit=None):
        before_access()
        datasets[key] = value

    return DatasetAccess(get, put, put)


def test_a_rollback_at_any_moment_of_a_commit_comes_wholly_before_or_after_it(monkeypatch):
    monkeypatch.setattr("qsq_core.lab.calibration._datasets.STALE_FLAG", 1e6)
    orders = set()
    for moment in range(30):
        datasets = singles(OLD)
        commit(store_on(datasets), NEW, OLD)
        held_up, calls, accesses = threading.Event(), itertools.count(), itertools.count()

        def note_progress(held_up=held_up, calls=calls):
            # An unhindered rollback is over in fewer calls than this.
            if next(calls) > 40:
                held_up.set()

        def roll_back(datasets=datasets, held_up=held_up, note_progress=note_progress):
            Store.on(on_master(datasets, note_progress), from_outside=True).rollback(1, time=6.0)
            held_up.set()

        command = threading.Thread(target=roll_back)

        def interrupt(moment=moment, accesses=accesses, command=command, held_up=held_up):
            if next(accesses) == moment:
                command.start()
                held_up.wait()

        monkeypatch.setattr("qsq_core.lab.calibration._datasets._PAUSE", 1e-4)
        with suppress(CalibrationChanged):
            commit(Store.on(on_master(datasets, interrupt)), NEWER, NEW)
        if command.ident is not None:
            command.join()
            record, values = store_on(datasets).read()
            assert (values, record.entries[-1].source, record.verdict.valid) == (OLD, "rollback to 1", False)
            assert singles(OLD).items() <= datasets.items()
            orders.add(len(record.entries))
    assert orders == {3, 4}


def test_the_flag_of_a_killed_run_does_not_block_a_rollback_for_ever(monkeypatch):
    monkeypatch.setattr("qsq_core.lab.calibration._datasets.STALE_FLAG", 0.01)
    datasets = singles(OLD)
    commit(store_on(datasets), NEW, OLD)
    with pytest.raises(Killed), on_master(datasets).turn(False):
        raise Killed
    assert Store.on(on_master(datasets), from_outside=True).rollback(None, time=6.0).values == OLD


@pytest.mark.parametrize(
    ("certificate", "valid", "told"),
    [
        ({"method": "words", "robust": {"trimmed_share": 0.1}}, True, ("four pulses", 0.1)),
        ({"method": "robust", "robust": {"trimmed_share": 0.25}}, True, ("one gate", 0.25)),
        ({"method": "sharp"}, True, ("one gate", None)),
        ({"method": ["edited"], "robust": 3}, True, ("one gate", None)),
        ({"method": "words", "robust": {"trimmed_share": 0.1}}, False, (None, None)),
    ],
)
def test_a_program_can_tell_what_was_certified(certificate, valid, told):
    verdict = Verdict(time=5.0, rid=7, valid=valid, reason="ok", settings=OLD, certificate=certificate)
    calibration = assess(Record.from_json(Record(verdict=verdict).to_json()), Settings(**OLD), 6.0)
    assert (calibration.certified, calibration.trimmed_share) == told

import time
from datetime import datetime

import pytest

from qsq_core import InputError
from qsq_core.data.record import Schedule

NIGHT = Schedule.parse(15, "22:00-06:00")


@pytest.fixture(autouse=True)
def central_european_time(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def at(text):
    return datetime.fromisoformat(text).timestamp()


def cycles_of_one_night(schedule, evening):
    times = [schedule.first_open(at(evening))]
    while (due := schedule.next_due(times[-1], times[-1] + 60, 0)) - times[-1] < 6 * 3600:
        times.append(due)
    return times, due


@pytest.mark.parametrize(
    ("evening", "hours", "next_opening"),
    [
        ("2026-01-10T12:00+01:00", 8, "2026-01-11T22:00+01:00"),
        ("2026-03-28T12:00+01:00", 7, "2026-03-29T22:00+02:00"),
        ("2026-10-24T12:00+02:00", 9, "2026-10-25T22:00+01:00"),
    ],
)
def test_cycles_keep_their_period_across_midnight_and_clock_changes(evening, hours, next_opening):
    times, following = cycles_of_one_night(NIGHT, evening)
    assert times == [at(evening) + 10 * 3600 + 900 * k for k in range(4 * hours)]
    assert following == at(next_opening)


@pytest.mark.parametrize(
    ("window", "opens"),
    [("02:30-05:00", "2026-03-29T03:00+02:00"), ("02:10-02:50", "2026-03-30T02:10+02:00")],
)
def test_a_window_that_opens_in_the_skipped_hour(window, opens):
    assert Schedule.parse(15, window).first_open(at("2026-03-29T00:00:30+01:00")) == at(opens)


@pytest.mark.parametrize("window", ["00:00-00:00", "0:00 - 24:00", "07:30–07:30"])
def test_equal_ends_mean_the_whole_day(window):
    assert all(Schedule.parse(15, window).is_open(at("2026-01-10T00:00+01:00") + 60 * k) for k in range(1440))


def test_an_overlong_cycle_is_followed_at_once():
    start = at("2026-01-10T23:00+01:00")
    assert NIGHT.next_due(start, start + 2000, 0) == start + 2000


def test_failures_back_off_up_to_a_limit_and_stay_in_the_window():
    now = at("2026-01-10T23:00+01:00")
    assert [NIGHT.next_due(now - 60, now, failures) - now for failures in (1, 2, 200)] == [1800, 3600, 3600]
    late = at("2026-01-11T05:40+01:00")
    assert NIGHT.next_due(late, late, 1) == at("2026-01-11T22:00+01:00")


@pytest.mark.parametrize(
    ("every", "window"),
    [
        (0, "22:00-06:00"),
        (float("nan"), "22:00-06:00"),
        (1e30, "22:00-06:00"),
        (15, "22-6"),
        (15, "25:00-06:00"),
    ],
)
def test_bad_schedules_are_refused(every, window):
    with pytest.raises(InputError, match=r"every|window"):
        Schedule.parse(every, window)


@pytest.mark.parametrize(
    ("every", "window", "due", "deadline"),
    [
        (15, "22:00-06:00", "2026-01-10T23:00", "2026-01-10T23:15"),
        (15, "22:00-06:00", "2026-01-10T05:55", "2026-01-10T22:15"),
        (1440, "02:00-02:10", "2026-01-10T02:00", "2026-01-10T02:15"),
        (0.01, "00:00-00:00", "2026-01-10T02:00", "2026-01-10T02:00:30"),
    ],
)
def test_a_cycle_may_be_late_by_its_period_or_wait_for_a_window_that_is_closing(every, window, due, deadline):
    assert Schedule.parse(every, window).deadline(at(due)) == at(deadline)

"""The applets' widgets, drawn offscreen with the Qt that ARTIQ brings: 5 with ARTIQ 8, and 6 with ARTIQ 9."""

import json
import os
import random
import sys
import time
from argparse import Namespace
from importlib import import_module

import numpy as np
import pytest
from simlab import make_lab

from qsq_core.lab.acquisition import APPLETS
from qsq_core.lab.calibration import SESSION_KEY, DatasetAccess, Plan, write_plan

pytestmark = pytest.mark.artiq


@pytest.fixture(scope="module")
def application():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    import_module("qsq_core.lab.applets")
    return import_module("pyqtgraph").mkQApp()


@pytest.fixture(scope="module")
def broadcasts(tmp_path_factory):
    """For each applet, every text that five real runs sent it."""
    lab = make_lab(tmp_path_factory.mktemp("runs"), seed=1)
    sent = []
    lab.datasets.listeners.append(lambda key, value: sent.append((key, value)))
    windows = {"ty": "ExplicitScan", "sequence": [0.5e-3, 1e-3]}
    lab.run("Recalibrate", {"seed": 1}).check()
    after_the_cycle = lab.datasets.persistent
    sweep = {"windows": windows, "shots": 800, "certify": True, "certify_shots": 2000, "seed": 1}
    lab.run("SweepDetection", sweep).check()
    ions = make_lab(tmp_path_factory.mktemp("ions"), seed=1, ions=3, addressed=True, stray_drive=0.1)
    ions.datasets.listeners.append(lambda key, value: sent.append((key, value)))
    ions.run("CertifyGateSet", {"shots": 1000, "seed": 1}).check()
    of_ions = {name: dict(sent)[APPLETS[name][1]] for name in ("words", "histogram")}
    lab.run("CertifyGateSet", {"shots": 400, "seed": 1}).check()
    lab.run("CertifyGate", {"shots": 2000, "seed": 1}).check()
    texts = {name: [text for key, text in sent if key == wanted] for name, (_, wanted) in APPLETS.items()}
    return texts | {"after the cycle": after_the_cycle, "of ions": of_ions}


@pytest.fixture
def show(application, monkeypatch):
    """`show(name, value)` updates that applet, paints it, and gives its widget."""
    widgets, uncaught = {}, []
    # Qt sends an exception in a paint handler here. In a real applet it would end the process.
    monkeypatch.setattr(sys, "excepthook", lambda *error: uncaught.append(error[1]))

    def update(name, value, others=()):
        if name not in widgets:
            kind = getattr(import_module(f"qsq_core.lab.applets.{name}"), f"{name.title()}Applet")
            widgets[name] = kind(Namespace(dataset="key"), None)
        text = json.dumps(value) if isinstance(value, dict) else value
        widgets[name].data_changed({} if value is None else {"key": text, **dict(others)}, {}, {}, [])
        widgets[name].grab()
        assert not uncaught, text
        return widgets[name]

    yield update
    for widget in widgets.values():
        widget.close()


def items(plot, kind):
    return [item for item in plot.getPlotItem().items if type(item).__name__ == kind]


def points(plot, name=None):
    (item,) = [item for item in items(plot, "PlotDataItem") if item.name() == name]
    return item.getData()


def last(broadcasts, name):
    return json.loads(broadcasts[name][-1])


def test_pyqtgraph_takes_the_same_qt_as_artiq(application):
    simple = import_module("artiq.applets.simple")
    assert isinstance(application, simple.QtWidgets.QApplication)


@pytest.mark.parametrize("name", APPLETS)
def test_every_broadcast_is_shown_and_labelled_as_simulated(show, broadcasts, name):
    assert broadcasts[name]
    for text in broadcasts[name]:
        assert show(name, text).caption.text().startswith("SIMULATED")
    assert "SIMULATED" not in show(name, last(broadcasts, name) | {"simulated": False}).caption.text()


def test_the_signal_has_its_error_bars(show, broadcasts):
    applet = show("signal", last(broadcasts, "signal") | {"points": [[0, 0.02, 0.01], [50, 0.3, 0.05]]})
    assert np.array(points(applet.plot)) == pytest.approx(np.array([[0, 50], [0.02, 0.3]]))
    (bars,) = items(applet.plot, "ErrorBarItem")
    assert bars.opts["y"] == pytest.approx([0.01, 0.25])
    assert bars.opts["y"] + bars.opts["top"] == pytest.approx([0.03, 0.35])


def test_words_are_plotted_in_per_cent_with_their_fit_and_bound(show, broadcasts):
    curves = {"fit": [[1, 100], [0.012, 0.09]], "best 90 % of shots": [[1, 100], [0.013, 0.12]]}
    changes = {"points": [[0, 0.01, 0.02], [100, 0.1, 0.03]], "curves": curves}
    applet = show("words", last(broadcasts, "words") | changes)
    assert np.array(points(applet.plot)) == pytest.approx(np.array([[0, 2], [1, 10]]))
    assert np.array(points(applet.plot, "fit")) == pytest.approx(np.array([[0, 2], [1.2, 9]]))
    assert points(applet.plot, "bound")[1] == pytest.approx([1.3, 12])
    (bars,) = items(applet.plot, "ErrorBarItem")
    assert bars.opts["y"] == pytest.approx([0, 7]) and bars.opts["top"] == pytest.approx([3, 6])


def test_each_ion_has_a_point_and_the_other_applets_name_theirs(show, broadcasts):
    summary = last(broadcasts, "ions")
    applet, bounds = show("ions", summary), [point["bound"] for point in summary["points"]]
    assert 10 ** points(applet.plot, "estimate")[1] == pytest.approx(
        [p["estimate"] for p in summary["points"]]
    )
    assert 10 ** points(applet.plot, "bound")[1] == pytest.approx([bound for bound in bounds if bound])
    assert np.shape(summary["crosstalk"]) == (3, 3)
    applet = show("ions", summary | {"crosstalk": [[1, 0.01, None], [0, 1, 0.03], [None, 0, 1]]})
    (picture,) = items(applet.crosstalk, "ImageItem")
    assert np.unravel_index(picture.image.sum(axis=2).argmin(), (3, 3)) == (1, 2)
    assert "estimated crosstalk" in applet.caption.text() and "3.0 %" in applet.caption.text()
    for name, text in broadcasts["of ions"].items():
        assert f"ion {summary['ion']}" in show(name, text).caption.text()
    dead = [summary["points"][0] | {"bound": None, "if_steady": None}, *summary["points"][1:]]
    assert 0 in points(show("ions", summary | {"points": dead}).plot, "no bound")[0]
    running = show("ions", summary | {"points": [], "crosstalk": None})
    assert running.crosstalk.isHidden()
    assert 10 ** points(running.plot, "measured")[1] == pytest.approx(100 * np.array(summary["wrong"])[:, 0])


def test_the_threshold_stands_between_the_last_dark_and_the_first_bright_bar(show, broadcasts):
    histogram = {"first": 1, "width": 1, "shots": [100, 10, 1]}
    applet = show("histogram", last(broadcasts, "histogram") | {"threshold": 3, "histogram": histogram})
    (bars,), (line,) = items(applet.plot, "BarGraphItem"), items(applet.plot, "InfiniteLine")
    assert 10 ** (bars.opts["y0"] + bars.opts["height"]) == pytest.approx([100, 10, 1])
    assert line.value() == bars.opts["x0"][2] == 2.5


def test_progress_shows_the_verdict_and_puts_a_failure_first(show, broadcasts):
    finished = last(broadcasts, "progress")
    applet = show("progress", finished)
    assert applet.verdict.text().startswith("Certified: fidelity ≥ ")
    assert applet.bar.value() == applet.bar.maximum()
    good = applet.verdict.styleSheet()
    show("progress", finished | {"state": "failed", "message": "No ion", "shots": 25, "total": 100})
    assert (applet.verdict.text(), applet.bar.value()) == ("No ion", applet.bar.maximum() / 4)
    assert applet.verdict.styleSheet() != good
    assert applet.details.text().startswith("Certified")
    show("progress", finished | {"state": "running", "stage": "next"})
    assert applet.verdict.text().startswith("certify: Certified")


@pytest.mark.parametrize("state", ["running", "paused", "waiting", "finished"])
def test_progress_says_when_a_run_has_fallen_silent(show, broadcasts, monkeypatch, state):
    summary = last(broadcasts, "progress") | {"state": state, "time": 1000}
    for now, update, silent in [
        (1600, summary, True),
        # The master's clock is ten minutes behind, and its updates still count as news.
        (1601, summary | {"shots": 1}, False),
        (1650, summary | {"shots": 1}, False),
        (2200, summary | {"shots": 1}, True),
    ]:
        monkeypatch.setattr(time, "time", lambda now=now: now)
        applet = show("progress", update)
        silent &= state != "finished"
        assert applet.verdict.text().startswith("No news for 10 minutes") == silent
        assert applet.caption.text().endswith("silent" if silent else state)
    assert applet._timer.isActive()


@pytest.mark.parametrize("edit", [{"qsq.pi2_time": 6e-6}, {"qsq.gate_gap": 2e-6}], ids=str)
def test_the_history_drops_its_verdict_after_a_hand_edit(show, broadcasts, edit):
    summary, datasets = last(broadcasts, "history"), broadcasts["after the cycle"]
    applet = show("history", summary, datasets)
    assert applet.warning.isHidden() and "meets the target" in applet.caption.text()
    show(
        "history",
        summary,
        {key: value for key, value in (datasets | edit).items() if key in applet.also_reads},
    )
    assert applet.warning.text().startswith(f"Not valid. {next(iter(edit))} changed")
    assert "meets the target" not in applet.caption.text()


def test_a_single_cycle_has_a_target_line_and_minutes_on_its_axis(show, broadcasts):
    applet = show("history", last(broadcasts, "history"))
    times, target = points(applet.bound, "target")
    assert np.ptp(times) >= 600 and 10**target == pytest.approx(0.001)
    assert np.ptp(applet.bound.viewRange()[0]) >= 600


def test_text_from_a_dataset_is_not_read_as_html(show, broadcasts):
    def width(text):
        return show("progress", last(broadcasts, "progress") | {"state": "failed", "message": text})

    assert width("<b>x</b>").verdict.sizeHint().width() > 2 * width("x").verdict.sizeHint().width()


def test_the_sweep_shows_errors_bounds_and_the_chosen_histogram(show, broadcasts):
    summary = last(broadcasts, "sweep")
    applet = show("sweep", summary)
    assert "Recommended readout" in applet.caption.text()
    (line,) = items(applet.errors, "InfiniteLine")
    assert 10 ** line.value() == pytest.approx(summary["recommended"] * 1e3)
    assert len(items(applet.errors, "ErrorBarItem")) == 2
    for column, name in enumerate(("short sequences", "long sequences"), 1):
        expected = [[0.5, 1], [1 - row[column] for row in summary["bounds"]]]
        assert 10 ** np.array(points(applet.bounds, name)) == pytest.approx(np.array(expected))
    show("sweep", summary | {"bounds": [summary["bounds"][0], [1e-3, None, 0.999, "certified", 0.25]]})
    assert [label.toPlainText() for label in items(applet.bounds, "TextItem")] == ["if\nsteady", "best\n75 %"]
    applet.choice.activated.emit(0)
    show("sweep", summary)
    assert applet.choice.currentText() == "τ = 0.5 ms"
    assert items(applet.histogram, "InfiniteLine")[0].value() == summary["windows"][0]["threshold"] - 0.5
    show("sweep", summary | {"bounds": [[1e-3, None, 0.999, "conditional"]]})
    filled, hollow = items(applet.bounds, "PlotDataItem")
    assert (filled.name(), hollow.opts["symbolBrush"]) == ("long sequences", "w")
    assert applet.caption.text().endswith("conditional")


def test_the_history_marks_commits_and_failures(show, broadcasts):
    summary = last(broadcasts, "history")
    cycle = summary["cycles"][0]
    changes = [
        {"time": 1000, "outcome": "passed", "bound": 0.999},
        {"time": 2000, "outcome": "committed", "bound": 0.9995, "values": {"pi2_time": 5.2e-6}},
        {"time": 3000, "outcome": "failed", "bound": None, "angle_error": None, "reason": "No ion."},
    ]
    applet = show("history", summary | {"cycles": [cycle | change for change in changes]})
    marks = {name: points(applet.bound, name) for name in ("unchanged", "commit", "failure")}
    assert [list(times) for times, _ in marks.values()] == [[1000], [2000], [3000]]
    assert 10 ** marks["commit"][1] == pytest.approx([5e-4])
    assert applet.caption.text().endswith("failed. No ion.")
    applet.choice.setCurrentIndex(applet.choice.findData("pi2_time"))
    applet.choice.activated.emit(applet.choice.currentIndex())
    shown = [item.getData()[1][0] for item in items(applet.setting, "PlotDataItem")]
    assert shown == pytest.approx([5, 5.2, 5], rel=1e-3)


def test_the_history_draws_the_estimates_of_a_pulse_with_their_bars(show):
    cycle = {"time": 1000, "outcome": "passed", "target": 0.999, "bound": 0.9991, "pulse_error": 3e-4}
    cycle |= {"pulse_error_bar": 1e-4, "detuning": -300.0, "detuning_bar": 100.0, "area_error": 0.02}
    applet = show("history", {"format": 1, "cycles": [cycle]})
    assert 10 ** points(applet.bound, "estimate")[1] == pytest.approx([3e-4])
    assert 10 ** items(applet.bound, "ErrorBarItem")[0].opts["top"] == pytest.approx([2])
    assert [points(plot)[1][0] for plot in (applet.detuning, applet.area)] == pytest.approx([-0.3, 2])
    assert items(applet.detuning, "ErrorBarItem")[0].opts["top"] == pytest.approx([0.2])


def test_the_history_says_what_each_bound_covers_and_draws_no_rough_readout_without_a_bar(show, broadcasts):
    old = {"time": 1000, "outcome": "passed", "target": 0.999, "bound": 0.9991, "readout_error": 0.02}
    new = old | {"method": "words", "trimmed_share": 0.1, "readout_error": 0.01, "readout_error_bar": 0.004}
    cycles = [old | {"trimmed_share": 0.25}, new | {"time": 2000}, new | {"time": 3000}]
    applet = show("history", {"format": 1, "cycles": cycles})
    assert "four pulses, best 90 %. In a square: one gate, best 75 %" in applet.scope.text()
    assert list(points(applet.bound)[0]) == [1000]
    assert list(points(applet.readout)[0]) == [2000, 3000]
    assert items(applet.readout, "ErrorBarItem")[0].opts["top"] == pytest.approx([0.8, 0.8])


def test_the_history_leads_with_a_chain_that_is_overdue_or_gone(show, broadcasts):
    datasets = {}
    master = DatasetAccess(
        datasets.get, lambda key, value, _: datasets.update({key: value}), datasets.__setitem__
    )
    expid = {"arguments": {"window": "00:00-00:00"}}
    summary = last(broadcasts, "history")
    write_plan(master, Plan.of("main", expid, 0, time.time()))
    assert show("history", summary, datasets).warning.isHidden()
    write_plan(master, Plan.of("main", expid, 0, time.time() - 9 * 3600))
    warning = show("history", summary, datasets).warning
    assert not warning.isHidden()
    assert warning.text().startswith("Overdue.") and "9 hours ago" in warning.text()
    del datasets[SESSION_KEY]
    assert show("history", summary, datasets).warning.text().startswith("Stopped.")


@pytest.mark.parametrize("name", APPLETS)
def test_a_missing_or_foreign_dataset_gets_a_message_and_the_applet_recovers(show, broadcasts, name):
    good = broadcasts[name][-1]
    other = broadcasts["signal" if name == "progress" else "progress"][-1]
    newer = last(broadcasts, name) | {"format": 2}
    not_finite = last(broadcasts, name) | {"recommended": np.nan}
    for value, words in [
        (None, "Waiting"),
        *((value, "Cannot show") for value in (good[:50], other, not_finite, "[]", 3, np.arange(3))),
        (newer, "update"),
    ]:
        assert show(name, good).caption.text().startswith("SIMULATED")
        applet = show(name, value)
        assert words in applet.caption.text()
        plots = applet.findChildren(import_module("pyqtgraph").PlotWidget)
        assert not any(plot.getPlotItem().items for plot in plots)


def damage(value, rng):
    """Change one place in a nest of lists and dicts: drop it, or put something else there."""
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if isinstance(value[key], dict | list) and value[key] and rng.random() < 0.85:
        damage(value[key], rng)
    elif rng.random() < 0.3:
        del value[key]
    else:
        value[key] = rng.choice([None, "text", [], {}, [1, 2], -1, 0, 10**30, 1e300])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", APPLETS)
def test_missing_keys_and_mismatched_lengths_never_stop_an_applet(show, broadcasts, name):
    rng, captions = random.Random(1), []
    for _ in range(40):
        summary = last(broadcasts, name)
        for _ in range(3):
            damage(summary, rng)
        captions.append(show(name, summary | {"format": 1}).caption.text())
    assert any("Cannot show" in caption for caption in captions)
    assert show(name, broadcasts[name][-1]).caption.text().startswith("SIMULATED")

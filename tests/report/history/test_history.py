"""qsq history on folders of results, and the simulated night that fills one."""

import csv
import errno
import json
import os
import re
import shutil
import time
from dataclasses import replace
from datetime import datetime
from html.parser import HTMLParser

import h5py
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from qsq_core.cli import main
from qsq_core.cli._night import _comparison, command as night
from qsq_core.data import read_history
from qsq_core.data.record import SUFFIX, CertifiedStage, Checkpoint, Run, to_datasets
from qsq_core.report.history._timeline import history_plots
from qsq_core.theory.counts import Budget, Options

START = datetime(2026, 1, 10, 22).timestamp()
SETTINGS = {
    "raman_frequency": 90.5e6,
    "raman_amplitude": 0.5,
    "pi2_time": 5e-6,
    "detection_window": 1e-3,
    "threshold": 3,
}
PASSED = {"outcome": "passed", "reason": "Fine.", "found_bound": 0.9992999, "bound": 0.9992999}
COMMITTED = {
    "outcome": "committed",
    "reason": "Tuned.",
    "found_bound": 0.99,
    "bound": 0.9994,
    "entry": 2,
    "values": SETTINGS | {"pi2_time": 5.25e-6},
    "steps": ["Area: corrected."],
}

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def cycle(rid, noted=None, **changes):
    run = Run(
        experiment="Recalibrate",
        start_time=START + 900 * rid,
        rid=rid,
        settings=SETTINGS,
        arguments={"target_fidelity": 0.999, "confidence": 0.99, "max_frequency_step": 1e4},
        ending="finished",
        extras={"recalibrate": noted} if noted else {},
    )
    return replace(run, **changes)


def write(folder, *runs):
    folder.mkdir(parents=True, exist_ok=True)
    for run in runs:
        with h5py.File(folder / f"{run.rid:09}-{run.experiment}.h5", "w") as file:
            file.create_group("datasets").update(to_datasets(run))


def history(*words):
    return CliRunner().invoke(main, ["history", *map(str, words)], catch_exceptions=False)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data.replace("\u00a0", " ")


def test_text_csv_and_report_tell_the_night_in_order_and_keep_text_as_text(tmp_path):
    nasty = "=1+1 <script>alert(1)</script> \x1b[2J"
    write(tmp_path / "a", cycle(2, COMMITTED))
    write(tmp_path / "b", cycle(0, PASSED), cycle(1, ending="failed", ending_message=nasty))
    result = history(tmp_path, "--csv", tmp_path / "h.csv", "--report", tmp_path / "h.html")
    assert result.exit_code == 0
    assert result.stdout.startswith("Latest cycle, 2026-01-10 22:30 (")
    assert " days ago): Committed. Tuned." in result.stdout
    assert "1 passed; 1 committed; 1 failed" in " ".join(result.stdout.split())
    assert "≥ 99.929 %" in result.stdout
    assert "\x1b" not in result.stdout
    assert "Simulated" not in result.stdout

    rows = rows_of(tmp_path / "h.csv")
    assert [(row["outcome"], row["bound"], row["pi2_time"]) for row in rows] == [
        ("passed", "0.9992999", "5e-06"),
        ("failed", "", "5e-06"),
        ("committed", "0.9994", "5.25e-06"),
    ]
    assert datetime.fromisoformat(rows[0]["time"]).timestamp() == START
    assert rows[1]["reason"] == f"'{nasty}"

    page = Page(tmp_path / "h.html")
    assert "script" not in page.tags
    assert page.tags.count("img") == 5
    assert all(text in page.text for text in (nasty, "Fidelity ≥ 99.93", "99 % confidence", "Corrected."))


def judged(rid, noted, method, *shares, target_share=None):
    """A cycle with a certificate at each of the trimmed shares, of which the last is its result."""
    options = Options(method=method, trimmed_share=target_share)
    certifications = [
        CertifiedStage(
            stage=str(stage),
            options=options,
            budget=Budget(shots=6000),
            certificate={"method": method, "robust": share and {"trimmed_share": share}},
        )
        for stage, share in enumerate(shares)
    ]
    return cycle(rid, noted, certifications=certifications)


def drawn(folder, name):
    figure = Figure()
    next(plot for plot in history_plots(read_history(folder).cycles) if plot.name == name).draw(figure)
    return figure.axes


def test_each_bound_says_what_it_is_of_and_which_shots_it_covers(tmp_path):
    too_wide = COMMITTED | {"found_bound": 0.9996, "found_share": 0.5}
    write(
        tmp_path,
        judged(0, PASSED, "sharp", None),
        judged(1, PASSED, "robust", 0.25),
        judged(2, PASSED, "words", 0.1, target_share=0.1),
        judged(3, too_wide, "words", None, 0.1, target_share=0.1),
    )
    result = history(tmp_path, "--csv", tmp_path / "h.csv", "--report", tmp_path / "h.html")
    page = Page(tmp_path / "h.html").text
    for text in " ".join(result.stdout.split()), " ".join(page.split()):
        assert re.findall(r"≥ [\d.]+ % \((.*?)\)", text) == [
            *["if steady"] * 2, *["75 %"] * 2, *["90 %"] * 2, "50 %", "90 %",
        ]  # fmt: skip
        assert text.count("missed: ≥") == 1 and "missed: ≥ 99.960 % (50 %)" in text
        assert text.count("Passed (one gate)") == 2 and "detuning is unchecked" in text
        assert "flat by construction" in text
    assert "for the four pulses, over the best 90 % of shots" in page and "No shot is discarded" in page

    rows = rows_of(tmp_path / "h.csv")
    assert list(rows[0]).index("reason") == 18  # as in the last release
    assert [(row["certified"], row["found_share"], row["trimmed_share"]) for row in rows] == [
        ("one gate", "", ""),
        ("one gate", "0.25", "0.25"),
        ("four pulses", "0.1", "0.1"),
        ("four pulses", "0.5", "0.1"),
    ]

    (axes,) = drawn(tmp_path, "bound")
    assert axes.get_title("left") == "four pulses, best 90 %, unless framed"
    assert {"one gate, best 75 %", "one gate, if steady"} < {line.get_label() for line in axes.lines}
    # Below the target's line, the bound over half the shots would look like a pass.
    assert not any(pytest.approx(1 - 0.9996) in list(line.get_ydata()) for line in axes.lines)


def test_a_readout_figure_from_a_rough_fit_has_its_bar(tmp_path):
    def of_the_last_release(rid, noted):
        run = judged(rid, noted, "robust", 0.1)
        run.certifications[0].certificate["estimates"] = {"readout_error": {"value": 0.01, "error": 0.008}}
        return run

    write(
        tmp_path,
        of_the_last_release(0, PASSED | {"readout_error": 0.01}),
        of_the_last_release(1, COMMITTED | {"readout_error": 0.0025}),
        cycle(2, PASSED | {"readout_error": 0.04, "readout_error_bar": 0.01}),
    )
    rows = [line for line in history(tmp_path).stdout.splitlines() if line.startswith("  2026")]
    assert [row.rsplit("  ", 1)[1].strip() for row in rows[:3]] == ["below 2.6 %", "0.25 %", "4.0 ± 1.0 %"]
    readout = drawn(tmp_path, "errors")[2]
    assert sorted(y for line in readout.lines for y in line.get_ydata() if y == y) == [0.25, 1.0, 4.0]
    ends = [y for bar in readout.collections[0].get_segments() for _, y in bar]
    assert ends == pytest.approx([0.2, 1.8, 3, 5])


def test_a_night_that_ends_badly_shows_no_bound_even_with_nothing_to_plot(tmp_path):
    write(tmp_path, cycle(0, ending="failed", ending_message="No ion.", settings={}))
    result = history(tmp_path, "--report", tmp_path / "h.html")
    assert "None of them certified the gate" in result.stdout
    assert "No ion." in Page(tmp_path / "h.html").text
    assert "Fidelity ≥" not in Page(tmp_path / "h.html").text


def test_a_checkpoint_stands_in_for_a_killed_cycle_only(tmp_path):
    write(tmp_path, cycle(0, PASSED))
    for rid in 0, 1:
        Checkpoint(tmp_path / f"{rid:09}-Recalibrate{SUFFIX}", cycle(rid, ending="running")).close()
    assert [item.outcome for item in read_history(tmp_path).cycles] == ["passed", "unfinished"]
    assert "last certified to its target at 2026-01-10 22:00" in history(tmp_path).stdout


def test_copies_and_other_experiments_are_passed_over(tmp_path):
    write(
        tmp_path, cycle(0, PASSED), cycle(1, experiment="CertifyGate", arguments={"target_fidelity": 0.999})
    )
    shutil.copy(tmp_path / "000000000-Recalibrate.h5", tmp_path / "copy.h5")
    shutil.copy(tmp_path / "000000001-CertifyGate.h5", tmp_path / "other.h5")
    h5py.File(tmp_path / "foreign.h5", "w").close()
    cycles, problems, *_ = read_history(tmp_path)
    assert ([item.rid for item in cycles], problems) == ([0], [])


@pytest.mark.parametrize(
    "noted",
    [{"outcome": "great"}, {"bound": "high"}, {"bound": 1.5}, {"values": {"threshold": 2.5}}, {"steps": 3}],
)
def test_a_bad_file_is_named_and_does_not_hide_the_others(tmp_path, noted):
    write(tmp_path, cycle(0, PASSED), cycle(1, PASSED | noted))
    (tmp_path / "000000002-Recalibrate.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    result = history(tmp_path)
    assert result.exit_code == 2
    assert "1 passed" in result.stdout
    assert re.findall(r"(\d)-Recalibrate.h5", result.stderr) == ["1", "2"]


def test_simulated_cycles_among_measured_ones_are_marked(tmp_path):
    write(tmp_path, cycle(0, PASSED), cycle(1, PASSED, simulation={}))
    text = history(tmp_path).stdout
    assert "Simulated data in 1 of the 2 cycles" in text
    assert text.count("Passed (simulated)") == 1


def test_hours_picks_the_last_night_and_says_if_there_was_none(tmp_path):
    write(tmp_path, cycle(0, PASSED, start_time=time.time() - 30 * 3600))
    assert "no cycle began in the last 12 hours" in history(tmp_path, "--hours", 12).stderr
    write(tmp_path, cycle(1, PASSED, start_time=time.time() - 3600))
    assert "1 cycle at" in history(tmp_path, "--hours", 12).stdout


def link(rid, minutes_ago, noted=PASSED, **changes):
    arguments = {**cycle(rid).arguments, "repeat": True, "window": "00:00-00:00"}
    return cycle(rid, noted, start_time=time.time() - 60 * minutes_ago, arguments=arguments, **changes)


@pytest.mark.parametrize(
    ("runs", "lead"),
    [
        (lambda: [link(0, 20)], "Latest cycle"),
        (lambda: [link(0, 540)], "Overdue."),
        (lambda: [link(0, 50, None, ending="failed")], "Latest cycle"),
        (lambda: [link(0, 540, PASSED | {"due": time.time() + 99, "deadline": time.time() + 999})], "Latest"),
        (lambda: [link(0, 1, PASSED | {"due": None, "stopped": True})], "Stopped."),
        (lambda: [link(0, 1, None, ending="terminated")], "Stopped."),
        (lambda: [link(0, 540), cycle(1, PASSED, start_time=time.time() - 535 * 60)], "Overdue."),
        (lambda: [link(0, 540), cycle(1, PASSED, start_time=time.time())], "Latest cycle"),
    ],
)
def test_a_chain_that_has_ended_leads_the_text_and_sets_the_exit_status(tmp_path, runs, lead):
    write(tmp_path, *runs())
    result = history(tmp_path)
    assert result.stdout.startswith(lead)
    assert result.exit_code == (not lead.startswith("Latest"))


def test_a_dead_chain_replaces_the_green_report_even_if_no_cycle_is_recent(tmp_path):
    write(tmp_path, link(0, 30 * 60))
    result = history(tmp_path, "--hours", 12, "--report", tmp_path / "h.html")
    page = Page(tmp_path / "h.html")
    assert result.exit_code == 1
    assert page.text.index("Overdue") < page.text.index("Passed")
    assert "30 hours ago" in page.text
    assert "Fidelity ≥" not in page.text
    assert 'class="verdict certified' not in (tmp_path / "h.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("hours", [1, 8.95])
def test_hours_does_not_hide_a_dead_chain_behind_a_single_cycle(tmp_path, hours):
    single = cycle(2, PASSED, start_time=time.time() - 535 * 60)
    write(tmp_path, link(0, 555), link(1, 540), single)
    result = history(tmp_path, "--hours", hours, "--report", tmp_path / "h.html")
    assert result.exit_code == 1
    assert result.stdout.startswith("Overdue.")
    assert "2 cycles from" in result.stdout
    page = Page(tmp_path / "h.html")
    assert page.text.index("Overdue") < page.text.index("Passed")
    assert 'class="verdict certified' not in (tmp_path / "h.html").read_text(encoding="utf-8")


def test_a_gap_in_the_night_is_named_in_the_text_and_the_report(tmp_path):
    write(tmp_path, *(link(rid, ago) for rid, ago in enumerate([600, 585, 390, 375, 5])))
    result = history(tmp_path, "--report", tmp_path / "h.html")
    for text in result.stdout, Page(tmp_path / "h.html").text:
        assert re.findall(r"Gap of (.*?):", text) == ["3 hours", "6 hours"]
    assert re.findall(r"Gap of (.*?):", history(tmp_path, "--hours", 1).stdout) == ["6 hours"]


def test_empty_files_are_cycles_that_could_not_save_and_lead_until_one_has(tmp_path):
    write(tmp_path, link(0, 540))
    Checkpoint(tmp_path / f"{1:09}-Recalibrate{SUFFIX}", link(1, 525, None, ending="running")).close()
    for rid in 1, 2:
        (tmp_path / f"{rid:09}-Recalibrate.h5").touch()
    result = history(tmp_path, "--report", tmp_path / "h.html")
    assert (result.exit_code, result.stdout[:34]) == (1, "Not saved. Results cannot be saved")
    assert "Overdue" not in result.stdout + Page(tmp_path / "h.html").text
    write(tmp_path, link(3, -1))
    result = history(tmp_path)
    assert result.exit_code == 0 and "2 passed; 2 failed" in " ".join(result.stdout.split())


def test_a_disk_that_is_still_full_is_the_cause_of_an_overdue_chain(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(code, os.strerror(code))

    write(tmp_path, link(0, 540))
    monkeypatch.setattr(os, "fsync", refuse)
    for code, lead in (errno.ENOSPC, "Not saved."), (errno.EROFS, "Overdue."):  # noqa: B007
        assert history(tmp_path).stdout.startswith(lead)


def test_the_settings_start_from_before_the_first_cycle(tmp_path):
    write(tmp_path, cycle(0, COMMITTED))
    assert re.search(r"π/2 time +5 µs +5.25 µs +\+5.00 %", history(tmp_path).stdout)


def test_bad_input_is_refused_and_overwrites_nothing(tmp_path):
    assert "no such folder" in history(tmp_path / "nowhere").stderr
    assert "no readable result" in history(tmp_path).stderr
    write(tmp_path, cycle(0, PASSED))
    for option in "--csv", "--report":
        assert history(tmp_path, option, tmp_path / "000000000-Recalibrate.h5").exit_code == 2
    assert history(tmp_path, "--hours", "nan").exit_code == 2
    assert history(tmp_path).exit_code == 0


@pytest.mark.parametrize(
    ("shares", "ending"),
    [((0.95, 0.95), "raise --hours or --drift."), ((0.0, 0.0), "in its way."), ((0.95, 0.4), "is the most.")],
)
def test_a_night_says_why_the_loop_gained_nothing(shares, ending):
    assert _comparison(*shares).endswith(ending)


def test_a_troubled_night_commits_only_what_is_certified_recovers_and_gains(tmp_path):
    # A cycle every 2 hours, of which the third meets the spell with no Raman light.
    words = ["every=114", "shots=1500", "target_fidelity=0.997", "tune_readout=false", "max_area_step=0.3"]
    result = CliRunner().invoke(night, [*words, "--drift", "0.1", "--out", tmp_path], catch_exceptions=False)
    shares = re.search(
        r"for (\S+) % of the night with the loop, and for (\S+) %", " ".join(result.stdout.split())
    )
    assert float(shares[1]) > float(shares[2])

    rows = rows_of(tmp_path / "history.csv")
    outcomes = [row["outcome"] for row in rows]
    assert "committed" in outcomes
    assert outcomes[2] == "failed"
    assert outcomes[-1] in ("passed", "committed")
    analyses = CliRunner().invoke(main, ["analyze", str(tmp_path / "results"), "--json"]).stdout.splitlines()
    before = SETTINGS
    for analysis in map(json.loads, analyses):
        if analysis["cycle"]["values"] != before:
            assert analysis["status"] == "certified"
            assert analysis["fidelity_lower_bound"] <= analysis["simulation"]["true_fidelity"]
        before = analysis["cycle"]["values"]
    assert len(analyses) == len(rows)
    assert "Simulated data." in Page(tmp_path / "report.html").text
    assert history(tmp_path / "results").exit_code == 0

    again = CliRunner().invoke(night, ["--out", tmp_path])
    assert "not empty" in str(again.exception)


def test_the_estimates_of_a_pulse_are_in_the_text_the_plots_and_the_csv(tmp_path):
    run = judged(0, PASSED | {"qubit_frequency": 90.4997e6, "detuning_bar": 130.0}, "words", 0.1)
    run.certifications[0].certificate["gate_set"] = {
        "estimates": {"error_per_letter": {"value": 3e-4, "error": 1e-4}}
    }
    angle = {"value": -0.0314159, "error": 0.0015708}
    run.certifications[0].certificate["estimates"] = {"signed": True, "angle_error": angle}
    write(tmp_path, run)
    text = history(tmp_path, "--csv", tmp_path / "h.csv").stdout
    assert all(cell in text for cell in ("(3.0 ± 1.0)e-4", "+300 ± 130 Hz", "-2.00 ± 0.10 %"))
    (row,) = csv.DictReader((tmp_path / "h.csv").read_text("utf-8-sig").splitlines())
    figures = [
        float(row[name + bar]) for name in ("pulse_error", "detuning", "area_error") for bar in ("", "_bar")
    ]
    assert figures == pytest.approx([3e-4, 1e-4, 300, 130, -0.02, 0.001], rel=1e-4)
    plots = (drawn(tmp_path, "pulse")[0], *drawn(tmp_path, "errors")[:2])
    ends = [y for axes in plots for bar in axes.collections[0].get_segments() for _, y in bar]
    assert ends == pytest.approx([2e-4, 4e-4, 0.17, 0.43, -2.1, -1.9], rel=1e-4)

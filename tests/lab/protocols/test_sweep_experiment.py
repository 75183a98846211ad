"""SweepDetection on the simulated ion, from its arguments to `qsq analyze` and the report."""

import json
import re
from typing import NamedTuple

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from simlab import make_lab

from qsq_core import InputError
from qsq_core.cli import main
from qsq_core.data.importers import analyze_file
from qsq_core.data.record import read_hdf5
from qsq_core.report.run import plots_of, summarize
from qsq_core.theory.readout._photon_model import ReadoutModel

PRESENT = {"qsq.detection_window": 0.8e-3, "qsq.threshold": 2}
# The kernel has been compiled by then, and the sweep is under way. In seconds of the simulated crate.
MID_SWEEP = 3.0


def scan(*milliseconds):
    return {"ty": "ExplicitScan", "sequence": [window * 1e-3 for window in milliseconds]}


def sweep(lab, **arguments):
    return lab.run("SweepDetection", {"windows": scan(0.5, 1, 2), "shots": 900, "seed": 1, **arguments})


class Analysis(NamedTuple):
    status: int
    output: str

    @property
    def sweep(self):
        return json.loads(self.output)["sweep"]

    @property
    def text(self):
        return " ".join(self.output.split())


def analyze(path, *options):
    result = CliRunner().invoke(main, ["analyze", str(path), *map(str, options)], catch_exceptions=False)
    return Analysis(result.exit_code, result.stdout)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    lab = make_lab(tmp_path_factory.mktemp("plain"), datasets=PRESENT, seed=1)
    return lab, sweep(lab, windows=scan(2, 0.1, 1, 0.5), shots=4000).check()


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    """The paper's two windows, with the paper's threshold rule."""
    lab = make_lab(tmp_path_factory.mktemp("certified"), datasets=PRESENT, seed=2, background_rate=120)
    arguments = {"windows": scan(0.5, 1), "shots": 2400, "rule": "paper", "certify_shots": 3000}
    return lab, sweep(lab, certify=True, **arguments).check()


def test_raw_counts_are_saved_for_both_states_at_each_window_interleaved(plain):
    blocks = read_hdf5(plain[1].path).blocks
    for window in (0.1e-3, 0.5e-3, 1e-3, 2e-3):
        for shelve, rate in ((True, 93.3), (False, 12.2e3)):
            own = [i for i, block in enumerate(blocks) if (block.window, block.shelve) == (window, shelve)]
            photons = np.concatenate([blocks[index].kept_photons for index in own])
            assert len(photons) == 500
            assert photons.mean() == pytest.approx(rate * window, rel=0.05, abs=0.15)
            assert own[-1] - own[0] > len(blocks) / 2


def test_the_fit_finds_the_simulated_ion_and_a_setting_near_the_best(plain):
    found = analyze(plain[1].path, "--json").sweep
    fit, best = found["fit"], found["recommendation"]
    for name, truth in {"bright_rate": 12.2e3, "background_rate": 12.2e3 / 130.8}.items():
        assert fit[name]["value"] == pytest.approx(truth, abs=4 * fit[name]["error"])
    assert fit["lifetime"] == {"value": pytest.approx(1.2), "error": None, "held": True}
    error = ReadoutModel(12.2e3, 12.2e3 / 130.8).summed_error(best["window"], best["threshold"])
    assert error < 1.2 * 0.093e-2


def test_a_hyperfine_readout_gets_a_setting_and_its_pumping_rates_but_no_lifetime(tmp_path):
    lab = make_lab(tmp_path, seed=3, dark_pumping_rate=150, bright_pumping_rate=20)
    path = sweep(lab, shots=3000).check().path
    fit, text = analyze(path, "--json").sweep["fit"], analyze(path).text
    for name, truth in {"dark_pumping_rate": 150, "lifetime": 1 / 20.8}.items():
        assert fit[name]["value"] == pytest.approx(truth, abs=3 * fit[name]["error"])
        assert fit[name]["error"] < truth / 2
    assert "Recommended readout" in text and "pumped dark" in text
    assert "lifetime" not in text and "D₅/₂" not in text


def test_the_report_compares_the_setting_in_use_and_plots_the_summed_error(plain):
    found = analyze(plain[1].path, "--json").sweep
    present, best = found["present"], found["recommendation"]
    in_use = PRESENT["qsq.detection_window"], PRESENT["qsq.threshold"]
    assert (present["window"], present["threshold"]) == in_use
    truth = ReadoutModel(12.2e3, 12.2e3 / 130.8).summed_error
    # The few shots that start in the wrong state add the same to both errors.
    gain = truth(*in_use) - truth(best["window"], best["threshold"])
    assert present["summed_error"] - best["summed_error"] == pytest.approx(gain, rel=0.2)
    assert "The setting in use at the start" in analyze(plain[1].path).text

    figure = Figure()
    plots_of(summarize(analyze_file(plain[1].path)))[0].draw(figure)
    lines = {line.get_label().partition(":")[0]: line.get_ydata() for line in figure.axes[0].lines}
    assert min(lines["model"]) == pytest.approx(100 * best["summed_error"], rel=0.01)
    assert lines["in use"] == pytest.approx([100 * present["summed_error"]])


def test_analysing_the_file_repeats_the_live_result(plain):
    lab, outcome = plain
    offline, live = analyze(outcome.path, "--json"), json.loads(lab.datasets["qsq.sweep"])
    assert offline.status == 0
    assert live["recommendation"] is not None
    assert {key: offline.sweep[key] for key in live} == live
    assert offline.sweep["simulated"]


def test_a_short_window_throws_no_shots_away(plain):
    # At 0.1 ms, two in three bright shots have fewer photons than the presence check asks for.
    short = [block for block in read_hdf5(plain[1].path).blocks if block.window == 0.1e-3]
    assert np.mean(np.concatenate([block.presence for block in short])) == pytest.approx(12.2, rel=0.05)
    assert sum(block.lost for block in short) <= 1


def test_nothing_is_written_unless_it_is_asked_for(plain):
    lab, outcome = plain
    assert lab.datasets.persistent == PRESENT
    assert "The calibration was not changed" in analyze(outcome.path).text


@pytest.mark.parametrize("counter", ["edge", "ttl"])
def test_on_request_the_next_run_uses_the_recommendation(tmp_path, counter):
    lab = make_lab(tmp_path, counter=counter, datasets=PRESENT, seed=3, bright_rate=40e3)
    outcome = sweep(lab, windows=scan(0.1, 0.3, 1), write_calibration=True).check()
    found = analyze(outcome.path, "--json").sweep
    best = found["recommendation"]
    assert found["calibration_written"]
    assert 0.2e-3 < best["window"] < 0.5e-3
    assert lab.datasets.persistent["qsq.detection_window"] == best["window"]
    later = read_hdf5(lab.run("ScanSignal", {"lengths": "0", "shots": 5}).check().path)
    assert {(block.window, block.threshold) for block in later.blocks} == {
        (best["window"], best["threshold"])
    }


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"outages": {"ion": [[0, None]]}}, "No ion.*Load an ion"),
        ({"outages": {"ion": [[MID_SWEEP, None]]}}, "No ion.*Load an ion"),
        ({"outages": {"ion": [[0, None]]}, "background_rate": 8e3}, "Stray light with no ion"),
        ({"outages": {"repump_866": [[0, None]]}}, "No ion.*397, 866 and 854 nm"),
        ({"outages": {"729": [[0, None]]}}, "No shelving.*729 nm"),
        ({"shelving_error": 0.5}, "Shelving fails.*729 nm"),
        ({"background_rate": 8e3}, "histograms overlap.*stray light"),
        ({"max_count": 20}, "counter is saturated"),
        ({"stuck_count": 7}, "counter is saturated or stuck"),
        ({"counter": "ttl", "bright_rate": 5e6}, "counter is saturated.*EdgeCounter"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_names_its_cause_and_changes_no_calibration(tmp_path, fault, message):
    datasets = {**PRESENT, "qsq.reload_timeout": 1.0}
    lab = make_lab(tmp_path, datasets=datasets, seed=4, **fault)
    outcome = sweep(lab, write_calibration=True, certify=True)
    assert lab.datasets.persistent == datasets
    assert not read_hdf5(outcome.path).certifications
    assert re.search(message, lab.datasets["qsq.live.progress"])
    offline = analyze(outcome.path)
    assert offline.status == 1
    assert re.match(f"No readout setting recommended.*{message}", offline.output)


def test_an_rtio_error_keeps_a_good_fit_from_being_written(tmp_path):
    lab = make_lab(tmp_path, datasets=PRESENT, seed=5, logged_error_times=[MID_SWEEP])
    offline = analyze(sweep(lab, write_calibration=True).check().path, "--json")
    assert lab.datasets.persistent == PRESENT
    assert offline.sweep["recommendation"]
    assert (offline.status, offline.sweep["suspect"], offline.sweep["calibration_written"]) == (
        1,
        True,
        False,
    )


def test_a_hand_edit_during_the_sweep_is_not_overwritten(tmp_path):
    lab = make_lab(tmp_path, datasets=PRESENT, seed=5)
    lab.at(MID_SWEEP, lambda: lab.datasets.update({"qsq.threshold": 9}))
    offline = analyze(sweep(lab, write_calibration=True).check().path)
    assert lab.datasets.persistent == {**PRESENT, "qsq.threshold": 9}
    assert offline.status == 1
    assert "qsq.threshold changed during the run" in offline.text


@pytest.mark.parametrize("seconds", [6.0, 9.5], ids=["sweeping", "certifying"])
def test_a_terminated_sweep_keeps_its_shots_and_writes_nothing(tmp_path, seconds):
    lab = make_lab(tmp_path, datasets=PRESENT, seed=6)
    lab.at(seconds, lambda: lab.scheduler.request_termination(0))
    outcome = sweep(lab, shots=1800, write_calibration=True, certify=True).check()
    assert lab.datasets.persistent == PRESENT
    offline = analyze(outcome.path)
    assert offline.status == 1
    assert offline.text.startswith("Recommended readout")
    assert "partial" in offline.text
    assert "ended early, so the calibration was not changed" in offline.text
    assert ("Fidelity bounds at each window" in offline.text) == (seconds > 9)


@pytest.mark.parametrize(
    ("ion", "advice"),
    [
        ({"bright_rate": 4e3}, "lengthen qsq.presence_window"),
        ({"bright_rate": 200e3, "background_rate": 1500}, "raise qsq.presence_threshold"),
    ],
)
def test_a_presence_check_that_does_not_suit_the_ion_is_pointed_out(tmp_path, plain, ion, advice):
    lab = make_lab(tmp_path, seed=7, **ion)
    assert advice in analyze(sweep(lab).check().path).text
    assert advice in lab.datasets["qsq.live.progress"]
    assert "qsq.presence" not in analyze(plain[1].path).text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"windows": scan(1, 0)}, "window τ"),
        ({"windows": scan(-1)}, "window τ"),
        ({"windows": scan(500)}, "given in seconds"),
        ({"windows": scan()}, "1 to 200"),
        ({"windows": [0.5e-3, 1e-3]}, "windows must be a scan, such as .*ExplicitScan"),
        ({"windows": {"ty": "RangeScan", "start": 1e-4, "stop": 1e-3, "npoints": 201}}, "1 to 200"),
        ({"shots": 300}, "shots"),
        ({"lifetime": 0}, "lifetime"),
        ({"confidence": 1}, "confidence"),
        ({"certify": True, "certify_shots": 10}, "certify_shots"),
    ],
)
def test_bad_arguments_are_refused_before_any_pulse(tmp_path, arguments, message):
    lab = make_lab(tmp_path)
    with pytest.raises(InputError, match=message):
        sweep(lab, **arguments).check()
    assert lab.crate.launches == 0


def test_bad_readout_lowers_the_short_bound_and_hardly_moves_the_long_one(certified):
    lab, outcome = certified
    offline = analyze(outcome.path, "--json")
    half, whole = offline.sweep["certificates"]
    assert [(item["window"], item["threshold"]) for item in (half, whole)] == [(0.5e-3, 1), (1e-3, 2)]
    assert (offline.status, half["status"], whole["status"]) == (0, "certified", "certified")
    assert whole["short_bound"] > 0.95
    assert whole["short_bound"] - half["short_bound"] > 0.03
    truth = 1 - json.loads(offline.output)["simulation"]["true_fidelity"]
    assert all(truth < 1 - item["long_bound"] < 3 * truth for item in (half, whole))
    assert lab.crate.compilations == 1


def test_the_offline_certificates_are_the_live_ones(certified):
    stored = {item.stage: item.certificate for item in read_hdf5(certified[1].path).certifications}
    offline = json.loads(analyze(certified[1].path, "--json").output)
    assert len(stored) == 4
    assert offline["stages"] == stored
    # The best of several certificates does not hold at their confidence, so none of them is the headline.
    assert offline["fidelity_lower_bound"] is None


def test_thresholds_come_from_the_sweep_and_never_from_a_certificates_own_shots(tmp_path):
    # The light gets worse once the sweep is over: the certificate's shots would choose another threshold.
    lab = make_lab(tmp_path, datasets=PRESENT, seed=8, outages={"729": [[5.5, None]]})
    outcome = sweep(lab, windows=scan(1.3), certify=True, certify_shots=600).check()
    blocks = read_hdf5(outcome.path).blocks
    swept = [block for block in blocks if block.stage == "sweep"]
    quizzed = [block for block in blocks if block.stage != "sweep"]
    assert swept[-1].end <= quizzed[0].start
    assert np.mean(quizzed[-1].photons) > 10
    found = analyze(outcome.path, "--json").sweep
    assert found["shots"] == 900
    assert {block.threshold for block in quizzed} == {found["errors"][0]["threshold"]} == {4}
    assert found["certificates"][0]["status"] == "not_certified"


def test_the_papers_method_certifies_at_each_window_too(tmp_path):
    lab = make_lab(tmp_path, seed=9)
    outcome = sweep(lab, windows=scan(1), certify=True, method="paper", certify_shots=6500).check()
    # So few shots do not fix the phase branch, and a bound that needs it is not shown.
    (window,) = analyze(outcome.path, "--json").sweep["certificates"]
    assert (window["status"], window["long_bound"]) == ("conditional", None)
    assumed = analyze(outcome.path, "--json", "--assume-phase", 0.1)
    (window,) = assumed.sweep["certificates"]
    stages = json.loads(assumed.output)["stages"]
    assert {stage["method"] for stage in stages.values()} == {"paper"}
    assert window["status"] == "conditional"
    assert 0.95 < window["short_bound"] < window["long_bound"]
    assert window["long_bound"] <= stages["1 ms, long sequences"]["fidelity_lower_bound"]


def test_another_threshold_changes_the_errors_and_weakens_the_certificates(certified):
    path = certified[1].path
    stored, changed = analyze(path, "--json").sweep, analyze(path, "--json", "--threshold", 2).sweep
    assert changed["recommendation"] == stored["recommendation"]
    assert changed["errors"][0]["measured_dark"]["high"] < stored["errors"][0]["measured_dark"]["low"]
    # The shots at 1 ms were taken with this threshold.
    assert [item["status"] for item in changed["certificates"]] == ["conditional", "certified"]
    text = analyze(path, "--threshold", 2)
    assert text.status == 1
    assert re.search("At 0.5 ms, threshold: .* weakens the guarantee", text.text)


def test_the_report_has_its_figures_and_the_tables(certified, tmp_path):
    page = tmp_path / "sweep.html"
    assert analyze(certified[1].path, "--report", page, "--figures", tmp_path).status == 0
    html = page.read_text(encoding="utf-8")
    for words in ("Simulated data", "Recommended readout", "held", "equal mixture", "short sequences"):
        assert words in html
    names = {"histograms-per-window", "summed-error", "readout-error", "certificate-against-window"}
    assert {path.stem for path in tmp_path.glob("*.png")} == names
    assert html.count("data:image/svg+xml") == len(names)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("ion", "figures"), [({}, 3), ({"stuck_count": 7}, 1), ({"stuck_count": 0}, 0)])
def test_a_single_window_or_a_failed_sweep_still_gets_a_report(tmp_path, ion, figures):
    lab = make_lab(tmp_path, datasets={"qsq.reload_timeout": 1.0}, seed=10, **ion)
    outcome = sweep(lab, windows={"ty": "NoScan", "value": 1e-3, "repetitions": 2}, shots=400)
    page = tmp_path / "sweep.html"
    assert analyze(outcome.path, "--report", page).status == bool(ion)
    assert page.read_text(encoding="utf-8").count("data:image/svg+xml") == figures

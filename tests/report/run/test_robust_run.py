"""What the commands, the report and the dashboard make of a robust run on the simulated ion."""

import csv
import json
import re
from dataclasses import replace

import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from simlab import make_lab

from qsq_core import analyze
from qsq_core.cli import main
from qsq_core.data.importers import analyze_file
from qsq_core.report.run import as_html, as_text, plots_of, summarize
from qsq_core.report.run._robust_plots import robust_plots
from qsq_core.theory.certify import Measured


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return make_lab(tmp_path_factory.mktemp("robust"), seed=1)


@pytest.fixture(scope="module")
def summary(lab):
    return summarize(analyze_file(lab.run("CertifyGate", {"shots": 2000, "seed": 1}).check().path))


def qsq(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def wrong_draws(summary):
    return sum(block.wrong for block in summary.result.played if block.circuit.is_drawn)


def test_text_and_page_explain_it_and_leave_out_the_pilots_bounds(summary):
    page = re.sub(r'src="[^"]*"', "", as_html(summary))
    shown, _, folded = page.partition("<details>")
    for text in (as_text(summary), shown):
        assert "mean angle error" in text and "No shot is discarded" in text
        assert not re.search("state fidelity|phase error|mean over all shots|ℓ", text)
    assert "over the best" in shown and "Rare bad shots" in shown
    assert "mean over all shots" in folded and f"{wrong_draws(summary)} (" in folded
    assert not re.search(r"(?i)\b(stretch|bet|plans?|dead shots)\b", page)


@pytest.mark.parametrize("spread", [0.0, 0.002])
def test_a_caption_names_the_spread_only_if_it_is_drawn(summary, spread):
    estimates = replace(summary.certificate.estimates, angle_spread=Measured(spread, 1e-4))
    plot, figure = (
        robust_plots(replace(summary.result, certificate=replace(summary.certificate, estimates=estimates)))[
            0
        ],
        Figure(),
    )
    plot.draw(figure)
    assert (
        ("spread" in plot.caption)
        == ("spread" in figure.axes[0].get_legend_handles_labels()[1])
        == bool(spread)
    )


def test_the_plots_hold_the_drawn_shots(summary):
    figures = {plot.name: (plot, Figure()) for plot in plots_of(summary)}
    assert list(figures) == ["time", "signal", "photons", "presence"]
    for plot, figure in figures.values():
        plot.draw(figure)
    assert sum(patch.get_data().values.sum() for patch in figures["photons"][1].axes[0].patches) == 2000
    times, shares = figures["time"][1].axes[1].containers[0].lines[0].get_data()
    assert list(times) == sorted(set(times)) and len(times) > 2
    assert shares.mean() / 100 == pytest.approx(
        wrong_draws(summary) / summary.certificate.robust.shots, rel=0.2
    )


def test_the_dashboard_follows_the_drawn_shots(lab, summary):
    progress, signal, histogram = (
        json.loads(lab.datasets[f"qsq.live.{name}"]) for name in ("progress", "signal", "histogram")
    )
    drawn = progress["drawn"]
    assert (drawn["shots"], drawn["wrong"]) == (summary.certificate.robust.shots, wrong_draws(summary))
    assert signal["binned"] and signal["points"][0][1] < 0.1 < signal["points"][-1][1]
    assert sum(histogram["histogram"]["shots"]) == 2000


def test_an_export_holds_every_shot_and_certifies_nothing(summary, tmp_path):
    for name in ("run.csv", "run.jsonl"):
        assert qsq("export", summary.result.source, tmp_path / name).exit_code == 0
        assert "adaptive_data" in [caveat.code for caveat in analyze(tmp_path / name).caveats]
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    assert sum(int(row["shots"]) for row in rows) == 2000
    ones = sum(int((block.ones & ~block.lost).sum()) for block in summary.result.played)
    assert sum(int(row["count_1"]) for row in rows) == ones


@pytest.mark.parametrize("study", ["fit", "subsample"])
def test_studies_of_fixed_lengths_refuse_it(summary, study):
    done = qsq("simulate", study, summary.result.source)
    assert done.exit_code == 2 and "a robust run draws a length" in " ".join(done.output.split())


def test_a_study_can_start_from_its_estimates(summary):
    done = qsq("simulate", "nines", "--like", summary.result.source, "--json")
    assert repr(summary.certificate.estimates.angle_error.value) in done.stdout

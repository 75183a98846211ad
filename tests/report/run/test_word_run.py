"""What the report and the dashboard make of a run of words."""

import json
import math
import re
from dataclasses import replace
from html import unescape
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from sample_runs import word_run

from qsq_core.cli._output import show
from qsq_core.data.analysis import WrongByLength, analyze_run
from qsq_core.lab.acquisition import APPLETS, Dashboard
from qsq_core.report.run import as_html, as_text, plots_of, summarize
from qsq_core.theory.circuits import WordDraw
from qsq_core.theory.counts import Shots

ERROR, READOUT = 2e-3, 0.01
RUN = word_run(6000, error=ERROR, readout=READOUT, simulation={"true_fidelity": 1 - ERROR})
SUMMARY = summarize(analyze_run(RUN))
RANDOM = [block for block in RUN.blocks if block.last_states is not None]


def assert_follow_the_gates(lengths, shares, errors):
    expected = (1 - (1 - 2 * READOUT) * (1 - 2 * ERROR) ** np.array(lengths)) / 2
    assert len(lengths) > 5 and expected[-1] > 0.1
    assert np.all(np.abs(shares - expected) < 4 * np.array(errors))


def test_it_leads_with_what_is_covered_and_folds_the_working_away():
    text, (shown, _, folded) = as_text(SUMMARY), as_html(SUMMARY).partition("<details>")
    quoted = float(re.match(r"That is the mean over all 24 Cliffords: .*? at most (\S+)\.\n", text)[1])
    assert 1 <= quoted / (1 - SUMMARY.certificate.fidelity_lower_bound) < 1.01
    assert "true mean fidelity of a Clifford is 99.8" in text.replace("99.799", "99.8")
    for leading in (text, shown):
        assert "Wrong outcomes against length" in leading
        assert "mean over all shots" not in leading and "ℓ" not in leading
    assert "24 times the mean error" in shown and "An axis that moves" not in shown
    assert "mean over all shots" in folded and "no pulse, X, Y, x, y, XX" in folded


def test_the_plots_hold_every_random_word():
    figures = {plot.name: (plot, Figure()) for plot in plots_of(SUMMARY)}
    assert list(figures) == ["words", "time", "photons", "presence"]
    for plot, figure in figures.values():
        plot.draw(figure)
    points, _, (bars,) = figures["words"][1].axes[0].containers[0].lines
    lengths, shares = points.get_data()
    assert_follow_the_gates(lengths, shares / 100, [np.ptp(bar[:, 1]) / 200 for bar in bars.get_segments()])
    curves = {line.get_label().partition(":")[0]: line for line in figures["words"][1].axes[0].lines}
    fit, bound, error = (
        curves["fit"],
        curves["bound, best 90 % of shots"],
        1 - SUMMARY.certificate.fidelity_lower_bound,
    )
    contrast = 1 - bound.get_ydata() / 50
    assert contrast / contrast[0] == pytest.approx((1 - 2 * error) ** bound.get_xdata())
    assert figures["words"][1].axes[0].get_xscale() == "symlog"
    found = SUMMARY.certificate.gate_set.estimates
    errors = found.readout_error.error / 2 + fit.get_xdata() * found.error_per_letter.error
    assert_follow_the_gates(fit.get_xdata(), fit.get_ydata() / 100, errors)
    dark, bright = (patch.get_data().values for patch in figures["photons"][1].axes[0].patches)
    assert dark.sum() + bright.sum() == sum(block.shots for block in RANDOM)
    assert dark[0] > 5 * bright[0]


def test_the_statements_stand_beside_the_verdict_and_the_page_has_the_quote():
    page = unescape(as_html(SUMMARY)).replace("\u00a0", " ")
    verdict = page.partition('<section class="verdict')[2].partition("</section>")[0]
    assert len(SUMMARY.statements) == 3 and SUMMARY.certificate.quote in page.partition("<details")[0]
    for line in SUMMARY.statements:
        assert line in verdict and line in as_text(SUMMARY).replace("\n  ", " ").splitlines()
    for scale, chance in zip(RANDOM[-1].circuit.scales, RANDOM[-1].circuit.chances, strict=True):
        assert re.search(rf">{scale:,.1f}</td><td[^>]*>{100 * chance:.1f}<", page)


@pytest.mark.parametrize(("readout", "status"), [(0.04, "certified"), (0.2, "not_certified")])
def test_a_poor_readout_makes_the_steady_bound_prominent(readout, status, capsys):
    summary = summarize(analyze_run(word_run(4000, error=4e-3, readout=readout)))
    page = as_html(summary).replace("\u00a0", " ")
    assert summary.verdict == status and f'<p class="lead">{summary.alternative}</p>' in page
    assert "guarantee nothing" not in page
    show(summary.result)
    printed = capsys.readouterr().out
    assert summary.alternative in printed.splitlines()[1:3] and printed.count("are steady") == 1


def test_each_cluster_of_lengths_has_bins_of_its_own():
    draw = WordDraw("cliffords", (0, 60, 600, 2000), 3000, (0.05, 0.89, 0.03, 0.03))
    lengths, states, _ = draw.draw(10_000, np.random.default_rng(1))
    bins = WrongByLength([Shots(draw, lengths, states > 2, states < 0, states)]).bins(4)
    assert [item.mean_length for item in bins] == pytest.approx(draw.scales, rel=0.01)


def test_bins_cover_each_kept_word_once():
    half_lost = [replace(block, presence=block.presence * (block.drawn_lengths % 2)) for block in RANDOM]
    bins = WrongByLength(block.outcomes() for block in half_lost).bins(6)
    lengths = np.concatenate([block.drawn_lengths for block in RANDOM])
    kept = lengths[lengths % 2 == 1]
    assert sum(item.shots for item in bins) == len(kept) and len(bins) == 6 and bins[-1].shots >= 30
    for item in bins:
        inside = kept[(kept >= item.shortest) & (kept <= item.longest)]
        assert (item.shots, item.mean_length) == (len(inside), pytest.approx(inside.mean()))


@pytest.mark.parametrize("blocks", [0, 1, 3])
def test_a_run_that_was_cut_short_has_a_report(blocks):
    (whole,) = RUN.certifications
    taken = {"blocks": RUN.blocks[:blocks], "certifications": [replace(whole, rounds=whole.rounds[:1])]}
    summary = summarize(analyze_run(replace(RUN, ending="terminated", **taken)))
    assert summary.headline.startswith("Not certified") and "Take a whole run" in summary.advice
    assert "That is the mean" not in as_text(summary) + as_html(summary)


def test_the_dashboard_follows_the_words():
    sent = {}
    experiment = SimpleNamespace(
        get_device=lambda name: SimpleNamespace(issue=lambda *args, **kwargs: None),
        set_dataset=lambda key, text, **flags: sent.update({key: json.loads(text)}),
    )
    dashboard = Dashboard(experiment, RUN, APPLETS, lambda: math.nan)
    for block in RUN.blocks:
        dashboard.add(block)
    dashboard.show_certificate(SUMMARY.certificate)
    count, gate_set = sent["qsq.live.progress"]["words"], SUMMARY.certificate.gate_set
    assert (count["shots"], count["wrong"], count["letter"]) == (gate_set.shots, gate_set.wrong, "Clifford")
    lengths, shares, errors = zip(*sent["qsq.live.words"]["points"], strict=True)
    assert_follow_the_gates(lengths, shares, errors)
    assert_follow_the_gates(lengths, sent["qsq.live.words"]["fit"], errors)


def test_a_checkpoint_from_before_the_true_fidelity_is_marked_as_simulated():
    early = replace(RUN, blocks=RUN.blocks[:3], simulation={"true_fidelity": None}, ending="running")
    assert "simulated" in [caveat["code"] for caveat in summarize(analyze_run(early)).to_dict()["caveats"]]

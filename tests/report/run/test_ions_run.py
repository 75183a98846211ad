"""What the terminal, the report, the export and the dashboard make of a run of several ions."""

import csv
import json
import math
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from ion_runs import DepolarisedIons, run_of
from matplotlib.figure import Figure
from sample_runs import bloch_after, word_run, write_hdf5
from several_ions import AddressedIons

from qsq_core import InputError, analyze
from qsq_core.cli import main
from qsq_core.data.analysis import analyze_run
from qsq_core.lab.acquisition import Dashboard
from qsq_core.report.layout import format_table
from qsq_core.report.run import as_html, as_text, plots_of, summarize
from qsq_core.report.run._ion_tables import crosstalk_table
from qsq_core.theory.certify import Caveat, Crosstalk, percent_down, with_caveats
from qsq_core.theory.ions import ion_rows

ERRORS, WORST = [1e-3, 9e-3, 3e-3], 1
RUN = run_of(DepolarisedIons(ERRORS), 3000)
SUMMARY = summarize(analyze_run(RUN))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write_hdf5(tmp_path_factory.mktemp("ions") / "run.h5", RUN)


@pytest.fixture(scope="module")
def addressed():
    return run_of(AddressedIons(3, 1, stray=0.08), 7000)


def qsq(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def drawn(summary):
    figures = {}
    for plot in plots_of(summary):
        plot.draw(figures.setdefault(plot.name, Figure()))
    return {name: figure.axes[0] for name, figure in figures.items()}


def assert_are_of_ion(ion, lengths, shares, errors):
    misfits = [(shares - (1 - 0.99 * (1 - 2 * error) ** np.array(lengths)) / 2) / errors for error in ERRORS]
    assert np.argmin(np.square(misfits).sum(axis=1)) == ion and np.abs(misfits[ion]).max() < 4


def test_the_worst_ion_leads_and_each_has_a_row():
    text, page, notebook = as_text(SUMMARY), as_html(SUMMARY), SUMMARY.certificate._repr_html_()
    assert "for ion 1, the worst of 3" in page.partition('class="bound"')[0].partition("<body>")[2]
    assert max(map(len, text.splitlines())) <= 100
    for ion, error in zip(SUMMARY.certificate.ions, ERRORS, strict=True):
        bound, truth = (percent_down(value)[:-2] for value in (ion.fidelity_lower_bound, 1 - error))
        for shown in (text, *(re.sub(r"</?td[^>]*>", " ", markup) for markup in (page, notebook))):
            assert re.search(rf" {ion.ion} +certified +≥ {bound} .* {truth} ", shown.replace("\n", " \n"))
    (bounds,) = [line for line in drawn(SUMMARY)["ions"].lines if line.get_label() == "bound"]
    assert list(1 - bounds.get_ydata()) == [ion.fidelity_lower_bound for ion in SUMMARY.certificate.ions]


@pytest.mark.parametrize("ion", [None, 2])
def test_the_plots_and_tables_are_of_one_named_ion(ion):
    summary, shown = summarize(analyze_run(RUN, ion=ion)), WORST if ion is None else ion
    axes = drawn(summary)
    points, _, (bars,) = axes["words"].containers[0].lines
    errors = [np.ptp(bar[:, 1]) / 200 for bar in bars.get_segments()]
    assert_are_of_ion(shown, points.get_xdata(), points.get_ydata() / 100, errors)
    own = [block for block in RUN.blocks if block.ion == shown and block.circuit.is_drawn]
    assert axes["presence"].patches[0].get_data().values.sum() == sum(block.shots for block in own)
    shots, edges, _ = axes["photons"].patches[1].get_data()
    assert np.average(edges[8:-1] + 0.5, weights=shots[8:]) == pytest.approx(20 + 2 * shown, abs=0.5)
    assert all(f"ion {shown}" in table.title for table in summary.tables())
    assert ("ions" in axes) == (ion is None)


def test_qubit_picks_one_ion_as_a_whole_result(file):
    whole, own = analyze(file), analyze(file, qubit=2)
    assert (whole.ion, len(whole.ions), own.ions) == (WORST, 3, None) and own == whole.ions[2]
    printed = json.loads(qsq("analyze", file, "--qubit", 2, "--json").stdout)
    assert (printed["qubit"], printed["fidelity_lower_bound"]) == ("2", own.fidelity_lower_bound)


@pytest.mark.parametrize("qubit", [3, -1, "Q0"])
def test_an_ion_that_is_not_there_is_refused(file, qubit, tmp_path):
    with pytest.raises(InputError, match=f"no ion '{qubit}': it certified ions 0 to 2"):
        analyze(file, qubit=qubit)
    refused = qsq("export", file, tmp_path / "out.csv", "--qubit", qubit)
    assert refused.exit_code == 2 and "ions 0 to 2" in refused.output and not list(tmp_path.iterdir())


def test_a_picked_ion_is_still_marked_as_simulated():
    older = replace(RUN, simulation={"true_fidelity": 0.99})
    assert analyze_run(older, ion=0).certificate.quote.startswith("In a simulation")


def test_a_dead_ion_leaves_the_others_their_bounds_on_the_page():
    summary = summarize(analyze_run(run_of(DepolarisedIons([5e-3, 0.5], addressed=True), 1500)))
    assert re.search(r"0 +certified +≥.*\n +1 +not certified +none", as_text(summary))
    assert "guarantee nothing" not in as_html(summary)
    assert drawn(summary)["ions"].get_ylim()[1] < 0.1


def test_the_crosstalk_is_drawn_as_an_estimate(addressed):
    summary = summarize(analyze_run(addressed))
    shares, text = summary.certificate.crosstalk.shares, as_text(summary)
    assert re.search(rf"at ion 0 +- +{100 * shares[0][1]:.1f} +\.\n", text) and "(an estimate, not" in text
    assert re.search(r"\n  1 +certified .* crosstalk\n", text)
    doubted = with_caveats(summary.certificate, Caveat("stolen_light", ""))
    assert {"conditional", "stolen light"} < set(ion_rows(doubted)[1][1])
    picture = drawn(summary)["crosstalk"].images[0].get_array()
    assert picture[1, 2] == 100 * shares[1][2] == pytest.approx(8, abs=2.5)


def test_the_crosstalk_of_32_ions_takes_a_few_lines():
    shares = [[0.0 if abs(i - j) <= 2 else None for j in range(32)] for i in range(32)]
    shares[10][11], shares[30][28] = 0.031, 0.2
    lines = format_table(crosstalk_table(Crosstalk(shares, shares, 0.02))).splitlines()
    rows = {line.split()[2]: line for line in lines[1:6]}
    assert len(lines) <= 8 and max(map(len, lines)) <= 100
    assert (rows["k+1"].index("3"), rows["k-2"].index("#")) == (rows["k"].index("10"), rows["k"].index("30"))


def test_an_export_holds_every_ion_or_one(file, tmp_path):
    for name, option in (("all", ()), ("one", ("--qubit", 2))):
        qsq("export", file, tmp_path / f"{name}.jsonl", *option)
    rows, own = (
        list(map(json.loads, (tmp_path / f"{name}.jsonl").read_text().splitlines()))
        for name in ("all", "one")
    )
    assert own == [row for row in rows if row["ion"] == 2]
    for ion in SUMMARY.certificate.ions:
        counted = [row for row in rows if row["ion"] == ion.ion and row["in_bound"]]
        assert sum(row["outcome"] != row["right_outcome"] for row in counted) == ion.gate_set.wrong
    assert len({(row["shot"], row["word"]) for row in rows}) == len(own) == SUMMARY.certificate.shots


def test_an_export_of_addressed_ions_rebuilds_their_layers(addressed, tmp_path):
    qsq("export", write_hdf5(tmp_path / "run.h5", addressed), tmp_path / "out.csv")
    shots = {}
    for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines()):
        shots.setdefault(row["shot"], []).append(row)
    assert len(shots) == 7000
    for rows in list(shots.values())[::30]:
        turns = [row["layers"].split(".")[:-1] for row in rows]
        assert [row["ion"] for row in rows] == ["0", "1", "2"] and len(set(map(len, turns))) == 1
        for row, own in zip(rows, turns, strict=True):
            assert "".join(own) == row["word"] and max(map(len, own), default=0) <= 4
            if row["letters"]:
                assert len(own) == int(row["letters"]) + 2
                assert bloch_after(map("XYxy".index, row["word"]))[2] == 1 - 2 * int(row["right_outcome"])


def test_the_dashboard_follows_the_worst_ion():
    sent, opened = {}, []
    experiment = SimpleNamespace(
        get_device=lambda name: SimpleNamespace(issue=lambda _, title, *args, **kwargs: opened.append(title)),
        set_dataset=lambda key, text, **flags: sent.update({key.rpartition(".")[2]: json.loads(text)}),
    )
    run = replace(RUN, apparatus={"ions": 3})
    dashboard = Dashboard(experiment, run, ("progress", "words", "histogram"), lambda: math.nan)
    for first in range(0, len(RUN.blocks), 3):
        dashboard.add(*RUN.blocks[first : first + 3])
    dashboard.set_state("running")
    assert "Ions" in opened and {summary["ion"] for summary in sent.values()} == {WORST}
    assert sent["progress"]["shots"] == sum(sent["histogram"]["histogram"]["shots"]) == 3000
    assert np.argsort([share for share, _ in sent["ions"]["wrong"]]).tolist() == [0, 2, 1]
    assert_are_of_ion(WORST, *np.array(sent["words"]["points"]).T)
    dashboard.show_certificate(SUMMARY.certificate)
    bounds = [1 - point["bound"] for point in sent["ions"]["points"]]
    assert bounds == [ion.fidelity_lower_bound for ion in SUMMARY.certificate.ions]
    assert set(SUMMARY.statements) < set(sent["progress"]["verdict"]["details"])


def test_a_run_of_one_ion_names_none(tmp_path):
    file = write_hdf5(tmp_path / "run.h5", word_run(500))
    assert not re.search(r"\bion \d", qsq("analyze", file).output)
    with pytest.raises(InputError, match="--qubit does not apply"):
        analyze(file, qubit=0)

import csv
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import example, given, settings, strategies as st
from paths import ROOT
from sample_runs import (
    bloch_after,
    block,
    count_records,
    csv_text,
    jsonl_text,
    planned_run,
    run,
    write_hdf5,
)

from qsq_core import InputError
from qsq_core.cli import main
from qsq_core.data.importers import Reading, analyze, read_all, read_file
from qsq_core.data.record import CertifiedStage
from qsq_core.theory.circuits import DrawnTrain
from qsq_core.theory.counts import Budget, Options

pytestmark = pytest.mark.usefixtures("in_tmp_path")
formats = pytest.mark.parametrize("out", ["out.jsonl", "out.csv"])


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def live():
    return planned_run(shots=1500, simulation={"true_fidelity": 0.9995})


def export(*arguments):
    return CliRunner().invoke(main, ["export", *map(str, arguments)], catch_exceptions=False)


@formats
def test_adaptive_data_are_not_mistaken_for_a_fixed_design(live, out):
    assert "planned adaptively" in export(write_hdf5("run.h5", live), out).output
    certificate = analyze(out)
    assert certificate.status == "conditional"
    assert "adaptive_data" in [caveat.code for caveat in certificate.caveats]
    assert certificate.simulation.true_fidelity == 0.9995


@formats
def test_every_record_and_mark_comes_back(live, out):
    blocks = [block([0, 5], presence=np.array([9, 0]), suspect=True, start=1.7e9 + 0.1), *live.blocks]
    export(write_hdf5("run.h5", replace(live, blocks=blocks)), out)
    counts = read_file(out)
    assert counts.records == count_records(blocks)
    assert counts.suspect == {0}


@formats
def test_the_mainz_data_give_the_same_certificate_after_export(mainz, out):
    original = mainz / "17.07_test_RT_0.5ms.jsonl"
    assert export(original, out).exit_code == 0
    assert analyze(out) == analyze(original)


def test_a_run_without_a_headline_needs_a_stage(live):
    entry = replace(live.certifications[0], headline=False)
    path = write_hdf5("run.h5", replace(live, certifications=[entry]))
    refused = export(path, "out.csv")
    assert (refused.exit_code, "--stage: 'certify'" in refused.output) == (2, True)
    assert export(path, "out.csv", "--stage", "certify").exit_code == 0


def test_text_from_a_file_does_not_become_a_formula(tmp_path):
    (tmp_path / "in.jsonl").write_text(jsonl_text().replace("Trap", "=1+1"))
    export("in.jsonl", "out.csv")
    assert {row["backend"] for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())} == {
        "'=1+1"
    }


@pytest.mark.parametrize(
    ("out", "cause"), [("in.csv", "File exists"), ("out.xlsx", "must end in .jsonl or .csv")]
)
def test_nothing_is_overwritten_or_guessed(tmp_path, out, cause):
    (tmp_path / "in.csv").write_text(csv_text())
    result = export("in.csv", out)
    assert (result.exit_code, cause in result.output) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == [csv_text()]


@formats
def test_opposite_gates_stay_apart(out):
    export(ROOT / "tests/data/importers/faulty/signed_gates.csv", out)
    bounds = [analyze(out, gate=gate).fidelity_lower_bound for gate in ("X90", "-X90")]
    assert [int(bound * 1e5) for bound in bounds] == [99857, 99845]


texts = st.text("'\"=+-@ ,;|#{}:\t\n\\ab1.0é−", min_size=1, max_size=4).filter(str.strip)
labels = st.fixed_dictionaries(
    {
        "gate": st.sampled_from(["X90", "-X90", "+X90", "'-Y90", "rx", "r", "Gx", "Gxpi2", "=Y/2", "sx†"]),
        "ion": texts,
        "config": texts,
        "zone": texts,
        "backend": st.sampled_from(["-a", "'-a", "a", "simulator"]),
        "angle": st.sampled_from([1.5708, -1.5708]),
        "phi": st.sampled_from([0, 1.5]),
    }
)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(labels, min_size=1, max_size=4),
    st.sets(st.sampled_from(["ion", "config", "zone", "backend", "angle", "phi"])),
)
@example(
    [{"gate": "rx", "config": "1, zone 2", "zone": "3"}, {"gate": "rx", "config": "1", "zone": "2, zone 3"}],
    set(),
)
def test_whatever_the_labels_an_export_reads_back_the_same(groups, dropped):
    rows = [
        {"n": n, "shots": 100 + index, "wrong": n + 1} | {k: v for k, v in group.items() if k not in dropped}
        for index, group in enumerate(groups)
        for n in (0, 2)
    ]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in.jsonl")
        source.write_text("".join(json.dumps(row) + "\n" for row in rows))
        expected = [(counts.labels, counts.records, counts.caveats) for counts in read_all(source)]
        for out in (Path(folder, "out.jsonl"), Path(folder, "out.csv")):
            assert export(source, out).exit_code == 0
            assert [(counts.labels, counts.records, counts.caveats) for counts in read_all(out)] == expected
        cells = [cell for row in csv.reader(out.read_text().splitlines()) for cell in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


@formats
def test_a_gate_that_had_to_be_named_needs_no_naming_again(out):
    Path("in.csv").write_text("gate,n,shots,wrong\nGbb1,0,99,1\nGbb1,2,99,2\n")
    export("in.csv", out, "--gate", "Gbb1")
    assert read_file(out).records == read_file("in.csv", Reading(gate="Gbb1")).records
    Path(out).write_text(Path(out).read_text().replace("qsq_labels", "other"))
    with pytest.raises(InputError, match="the gate is 'Gbb1'"):
        read_file(out)


@formats
def test_a_doubt_that_an_export_would_lose_stops_it(out):
    options = ["--lengths", "n_gates", "--counts", "counts", "--threshold", "5"]
    done = export(ROOT / "tests/data/importers/faulty/zero_filled.h5", out, *options)
    assert (done.exit_code, "never measured" in done.output, Path(out).exists()) == (2, True, False)


@formats
def test_a_robust_run_of_one_round_does_not_read_back_as_certified(out):
    lengths = np.resize([0, 2, 4, 6, 8, 200, 202], 14_000)
    bright = (np.random.default_rng(0).random(14_000) < 0.01 + lengths / 5000) != (lengths % 4 > 0)
    shots = block(12 * bright, circuit=DrawnTrain(20.0, 0.0, 240), drawn_lengths=lengths)
    entry = CertifiedStage(stage=shots.stage, options=Options(method="robust"), budget=Budget(shots=14_000))
    assert export(write_hdf5("run.h5", run(blocks=[shots], certifications=[entry])), out).exit_code == 0
    certificate = analyze(out)
    assert (certificate.status, [c.code for c in certificate.caveats]) == ("conditional", ["adaptive_data"])


@formats
def test_words_never_read_back_as_trains(out):
    source = ROOT / "tests/data/record/frozen/schema-3.checkpoint"
    export(source, out)
    with pytest.raises(InputError):
        analyze(out)
    lines = Path(out).read_text().splitlines()
    rows = list(csv.DictReader(lines) if out.endswith(".csv") else map(json.loads, lines))
    certificate = analyze(source)
    assert len(rows) == certificate.shots + certificate.lost_shots
    counted = [row for row in rows if int(row["in_bound"])]
    wrong = sum(row["outcome"] != row["right_outcome"] for row in counted)
    assert (len(counted), wrong) == (certificate.gate_set.shots, certificate.gate_set.wrong)
    for row in counted:
        assert bloch_after(map("XYxy".index, row["word"]))[2] == 1 - 2 * int(row["right_outcome"])


def test_labels_that_a_table_cannot_hold_stop_the_export():
    Path("in.jsonl").write_text(
        "".join(json.dumps({"n": 0, "shots": 9, "wrong": 1, "ion": ion}) + "\n" for ion in ("a", "a\ufeff"))
    )
    done = export("in.jsonl", "out.csv")
    assert (done.exit_code, "labels" in done.output, Path("out.csv").exists()) == (2, True, False)

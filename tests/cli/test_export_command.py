import csv
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from sample_runs import block, count_records, csv_text, jsonl_text, planned_run, write_hdf5

from qsq_core.cli import main
from qsq_core.data.importers import analyze, read_file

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

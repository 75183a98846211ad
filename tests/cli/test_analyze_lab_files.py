"""`qsq analyze` and `qsq export` on files with several results, and on other labs' data.

The ¹⁷¹Yb⁺ data are Sandia's: Blume-Kohout et al., arXiv:1605.07674, and Rudinger, Kimmel, Lobser and Maunz,
"Experimental demonstration of cheap and accurate phase estimation".
"""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from lab_files import LENGTHS, PHOTONS, rows, write_artiq

from qsq_core.cli import main

GATES = rows("## Columns = 0 count, 1 count", lambda n, z, o: f"Gx^{n} {z} {o}") + "Gy^2 1 99\nGxGy 5 5\n"


@pytest.fixture
def qsq(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gst.txt").write_text(GATES)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def results(done):
    return [json.loads(line) for line in done.output.splitlines() if line.startswith("{")]


def test_many_results_get_a_line_each_and_the_full_text_on_request(qsq):
    done = qsq("analyze", "gst.txt")
    first, second, note, _ = done.output.splitlines()
    assert first.startswith("gate Gx: Certified: fidelity ≥ 99.") and second.startswith(
        "gate Gy: Not certified"
    )
    assert (done.exit_code, note) == (
        1,
        "Note: gst.txt: Rows set aside: 1 with mixed gates (first on line 10).",
    )
    assert qsq("analyze", "gst.txt", "--full").output.count("to do next") == 2
    picked = qsq("analyze", "gst.txt", "--gate", "gx")
    assert (picked.exit_code, "Gy" in picked.output, "to do next" in picked.output) == (0, False, True)


def test_json_lines_and_reports_are_told_apart(qsq):
    Path("ions.csv").write_text("ion,n,shots,wrong\n../a,0,100,1\nb,0,200,1\n")
    found = results(qsq("analyze", "ions.csv", "--json", "--report", "r.html"))
    assert [(item["gate"], item["qubit"], item["shots"]) for item in found] == [
        (None, "../a", 100),
        (None, "b", 200),
    ]
    assert sorted(path.name for path in Path().glob("*.html")) == ["r-_a.html", "r-b.html"]


@pytest.mark.parametrize("out", ["out.csv", "out.jsonl"])
def test_an_export_pools_nothing(qsq, out):
    Path("in.csv").write_text("gate,ion,amp,n,shots,wrong\n" + "".join(
        f"{labels},{n},{shots},1\n"
        for shots, labels in enumerate(("Gx,0,1", "Gxpi2,0,1", "Gx,1,1", "Gx,1,2"), 10) for n in (0, 2)
    ))  # fmt: skip
    assert qsq("export", "in.csv", out).exit_code == 0
    assert [item["shots"] for item in results(qsq("analyze", out, "--json"))] == [20, 22, 24, 26]


def test_doubtful_counts_are_not_exported(qsq):
    Path("in.csv").write_text("n,p1,shots\n0,0.01,1000\n2,0.99,1000\n")
    assert (qsq("export", "in.csv", "out.csv").exit_code, Path("out.csv").exists()) == (2, False)


@pytest.mark.parametrize("name", ["scan.h5", "numbers.dat", "counts.json", "book.xlsx"])
def test_data_in_a_folder_are_never_skipped(qsq, name):
    texts = {
        "numbers.dat": "0 9 1\n2 9 1\n",
        "counts.json": '{"counts": {"0": 9}}',
        "book.xlsx": "PK\x03\x04",
    }
    if name in texts:
        Path(name).write_text(texts[name])
    else:
        write_artiq(name, {"n_gates": LENGTHS, "counts": PHOTONS})
    done = qsq("analyze", ".", "--json")
    assert (done.exit_code, f"Error: {name}: " in done.output, len(results(done))) == (2, True, 2)


def test_the_suggested_command_works(qsq):
    write_artiq("scan.h5", {"n_gates": LENGTHS, "counts": PHOTONS, "threshold": 3})
    _, *words = qsq("analyze", "scan.h5").output.splitlines()[-1].split()
    assert qsq(*words).output.startswith("Certified")


def assert_bounds(done, expected):
    """A method that also uses odd lengths may do better, and then counts more shots."""
    for result, (bound, shots) in zip(results(done), expected, strict=True):
        assert result["status"] == "certified"
        if result["shots"] == shots:
            assert result["fidelity_lower_bound"] == pytest.approx(bound, abs=1e-6)
        else:
            assert result["shots"] > shots and result["fidelity_lower_bound"] > bound - 1e-6


@pytest.mark.parametrize(
    ("pattern", "shots", "gx", "gy"),
    [
        ("GST_dataset.txt", 13_320, 0.999560, 0.999566),
        ("2015_03_30-*", 2400, 0.998909, 0.999047),
        ("2014_12_02-*", 8960, 0.998668, 0.998712),
    ],
)
def test_real_gate_set_tomography(qsq, shared, pattern, shots, gx, gy):
    done = qsq("analyze", *shared("sandia").glob(pattern), "--json")
    assert [result["gate"] for result in results(done)] == ["Gx", "Gy"]
    assert_bounds(done, [(gx, shots), (gy, shots)])


REFERENCE = (0.997809, 9000)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("csv-two-ions.csv", [REFERENCE, (0.997512, 9000)]),
        ("pygsti-gst-mixed.txt --gate Gx", [REFERENCE]),
        ("pygsti-plus-trailing.txt pygsti-nohead.txt pygsti-times.txt pygsti-blank.txt", [REFERENCE] * 4),
        ("csv-nan-row.csv csv-prob.csv qiskit-by-length.json", [REFERENCE] * 3),
        ("csv-bright-is-0.csv --prepared bright", [REFERENCE]),
        ("csv-pershot.csv --threshold 3", [(0.697029, 180)]),
        ("plain-artiq.h5 --lengths n_gates --counts counts --threshold 3", [REFERENCE]),
    ],
)
def test_simulated_files_of_each_kind(qsq, shared, monkeypatch, words, expected):
    monkeypatch.chdir(shared("cases"))
    assert_bounds(qsq("analyze", *words.split(), "--json"), expected)

import errno
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from sample_runs import COUNTS, csv_text, jsonl_text, pygsti_text, run, scan_run, write_hdf5

from qsq_core.cli import main

CONTRACT = [
    "format",
    "status",
    "fidelity_lower_bound",
    "confidence",
    "method",
    "shots",
    "caveats",
    "short",
    "long",
    "simulation",
]


@pytest.fixture
def qsq(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder that holds counts.csv; gives the status, standard output and error."""
    monkeypatch.chdir(tmp_path)
    Path("counts.csv").write_text(csv_text())

    def invoke(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return (stopped.value.code, *capsys.readouterr())

    return invoke


def test_the_text_leads_with_the_bound_of_the_json_rounded_down(qsq):
    status, out, err = qsq("analyze", "counts.csv", "--json")
    result = json.loads(out)
    assert (status, err, list(result)[:10], result["status"]) == (0, "", CONTRACT, "certified")
    status, out, _ = qsq("analyze", "counts.csv")
    assert out.startswith("Certified: fidelity ≥ ")
    assert 0 <= result["fidelity_lower_bound"] * 100 - float(out.split()[3]) < 1e-3
    assert result["advice"] in " ".join(out.split())


def test_the_text_tells_reasons_from_remarks(qsq):
    Path("twice.jsonl").write_text(jsonl_text([*COUNTS, (3, 5, 5)]) + jsonl_text())
    paragraphs = qsq("analyze", "twice.jsonl")[1].split("\n\n")
    assert paragraphs[0].startswith("Conditional: fidelity ≥ ")
    assert paragraphs[1].startswith("Why it is conditional\n  - suspect: ")
    assert paragraphs[2].startswith("What limits the bound, and what to do next\n")
    assert paragraphs[3].startswith("Also note\n  - odd_lengths: ")


def test_a_gate_that_does_nothing_is_a_verdict_and_not_an_error(qsq):
    Path("identity.csv").write_text(csv_text([(n, 1000, 0) for n, _, _ in COUNTS]))
    status, out, err = qsq("analyze", "identity.csv")
    assert (status, err) == (1, "")
    assert out.startswith("Not certified: no fidelity bound")


def test_a_batch_goes_on_past_a_bad_file_and_pools_nothing(qsq):
    Path("night/late").mkdir(parents=True)
    for name, text in {
        "a.jsonl": jsonl_text(),
        "b.csv": "n,shots,wrong\n0,1,2\n",
        "late/a.txt": pygsti_text(),
        "notes.txt": "Relocked.",
        ".a.csv": "",
    }.items():
        Path("night", name).write_text(text)
    write_hdf5("night/other.h5", run(), **{"qsq.schema": None})
    status, out, err = qsq("analyze", "night", "absent.csv", "counts.csv", "--json")
    results = [json.loads(line) for line in out.splitlines()]
    assert status == 2
    assert [Path(result["file"]).as_posix() for result in results] == [
        "night/a.jsonl",
        "night/late/a.txt",
        "counts.csv",
    ]
    assert {result["shots"] for result in results} == {14_000}
    assert [line.split(":")[0] for line in err.splitlines()] == ["Error", "Skipped", "Skipped", "Error"]


def test_a_folder_that_cannot_be_listed_is_named_and_the_rest_go_on(qsq, monkeypatch):
    def scandir(path, real=os.scandir):
        if Path(path).name == "locked":
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return real(path)

    Path("locked").mkdir()
    # File modes do not hold for root, who runs the tests in a container.
    monkeypatch.setattr(os, "scandir", scandir)
    status, out, err = qsq("analyze", ".", "--json")
    assert (status, json.loads(out)["file"]) == (2, "counts.csv")
    assert err.endswith("locked: cannot be read: Permission denied\n")
    assert qsq("analyze", "locked") == (2, "", "Error: locked: cannot be read: Permission denied\n")


def test_an_unreachable_path_or_an_empty_folder_does_not_stop_a_batch(qsq):
    Path("empty").mkdir()
    status, out, err = qsq("analyze", "n" * 300, "empty", "counts.csv", "--json")
    assert (status, json.loads(out)["file"]) == (2, "counts.csv")
    assert "n: cannot be read" in err and "empty: no file here ends in .h5" in err


def test_each_file_of_a_batch_gets_its_own_report(qsq):
    Path("counts.txt").write_text("n,shots,wrong\n0,100,1\n")
    Path("counts.tsv").write_text("n\tshots\twrong\n0\t200\t1\n")
    qsq("analyze", "counts.txt", "counts.tsv", "--report", "out/r.html", "--json")
    assert "100 shots" in Path("out/r-counts.html").read_text(encoding="utf-8")
    assert "200 shots" in Path("out/r-counts-2.html").read_text(encoding="utf-8")


def test_a_scan_is_done_unless_it_ended_early(qsq):
    write_hdf5("scan.h5", scan_run())
    status, out, _ = qsq("analyze", "scan.h5", "--json")
    result = json.loads(out)
    assert (status, list(result)[:10], result["fidelity_lower_bound"]) == (0, CONTRACT, None)
    assert [point["length"] for point in result["signal"]] == [0, 2, 4, 6, 100]
    write_hdf5("scan.h5", replace(scan_run(), ending="failed", ending_message="no ion \x1b[2J"))
    status, out, _ = qsq("analyze", "scan.h5")
    assert (status, r"The run failed, so its data are partial. Cause: no ion \x1b[2J." in out) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--j", 2], "j must be odd"),
        (["--ell", 3], "ell must be even"),
        (["--confidence", 99], "confidence must lie strictly between 0 and 1"),
        (["--assume-phase", "nan"], "assume_phase must be a finite number"),
        (["--threshold", 2], "counts.csv: a new threshold needs each shot's photon count"),
        (["--report", "counts.csv"], "--report needs a name that ends in .html"),
    ],
)
def test_a_bad_argument_gets_one_message(qsq, arguments, cause):
    status, out, err = qsq("analyze", "counts.csv", "--json", *arguments)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err


def test_a_report_that_cannot_be_written_does_not_lose_the_result(qsq):
    Path("short.csv").write_text("n,shots,wrong\n0,100,1\n")
    status, out, err = qsq("analyze", "short.csv", "--report", "counts.csv/r.html")
    assert (status, out.startswith("Not certified")) == (2, True)
    assert "cannot be written: Not a directory" in err


def test_every_listed_command_exists(qsq):
    listing = qsq("--help")[1].partition("Commands:")[2]
    for name in main.list_commands(None):
        assert f"\n  {name} " in listing
        assert qsq(name, "--help")[0] == 0


def test_analysis_loads_nothing_heavy_and_survives_a_legacy_code_page(qsq):
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
        "from qsq_core.cli import main; main(['analyze', 'counts.csv'])"
    )
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment)
    assert (done.returncode, done.stdout[:9]) == (0, b"Certified")
    assert b">= 99" in done.stdout and b"\\u" not in done.stdout
    heavy = {"artiq", "sipyco", "PyQt5", "PyQt6", "matplotlib", "h5py", "scipy.stats"}
    assert not heavy & set(done.stderr.decode().split())

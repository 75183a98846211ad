import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from paths import ROOT
from sample_runs import EXPECTED, block, count_records, csv_text, planned_run, run, scan_run, write_hdf5

from qsq_core import CountRecord, InputError
from qsq_core.data.analysis import Overrides, analyze_run, certify_stage
from qsq_core.data.importers import analyze, read_file
from qsq_core.data.record import Checkpoint, Preparation
from qsq_core.theory.circuits import RamseyPair

DOCS = ROOT / "docs"


@pytest.fixture(scope="module")
def live():
    return planned_run(simulation={"true_fidelity": 0.9995})


@pytest.fixture(scope="module")
def certificate(live):
    return certify_stage(live.certifications[0], live.blocks, live.simulation)


def codes(certificate):
    return [caveat.code for caveat in certificate.caveats]


def test_shots_are_sorted_by_threshold_presence_and_ideal_outcome():
    shots = {"photons": [0, 2, 3, 9, 9], "presence": np.array([9, 4, 9, 9, 3])}
    blocks = [block(length=length, **shots) for length in (0, 1, 2)]
    blocks += [block(preparation=Preparation.BRIGHT), block(circuit=RamseyPair(1e-4))]
    assert [(r.length, r.shots, r.wrong, r.lost) for r in count_records(blocks)] == [
        (0, 4, 2, 1),
        (1, 4, 2, 1),
        (2, 4, 2, 1),
    ]
    assert [record.wrong for record in count_records(blocks, threshold=2)] == [3, 3, 1]


def test_a_file_repeats_the_live_certificate(tmp_path, live, certificate):
    assert certificate.status == "certified"
    assert 0.998 < certificate.fidelity_lower_bound < certificate.simulation.true_fidelity
    assert analyze(write_hdf5(tmp_path / "run.h5", live)) == certificate


def test_a_checkpoint_keeps_the_bound_of_its_finished_rounds(tmp_path, live):
    def killed_after(count):
        path = tmp_path / "run.checkpoint"
        Checkpoint(path, replace(live, blocks=live.blocks[:count], ending="running")).close()
        return analyze(path)

    before_last_round = sum(item.round < live.blocks[-1].round for item in live.blocks)
    finished, interrupted = killed_after(before_last_round), killed_after(len(live.blocks) - 1)
    assert interrupted.fidelity_lower_bound == finished.fidelity_lower_bound > 0.9
    assert "partial" in codes(interrupted)
    assert "did not reach its end" in interrupted.advice
    early = killed_after(1)
    assert (early.status, codes(early)) == ("not_certified", ["partial"])
    assert early.advice.endswith("Take a whole run.")


def test_a_new_threshold_weakens_the_guarantee(live, certificate):
    changed = analyze_run(live, Overrides(threshold=1)).certificate
    assert changed.status == "conditional"
    assert "from 3 to 1 photons" in changed.caveats[codes(changed).index("threshold")].message
    assert changed.fidelity_lower_bound < certificate.fidelity_lower_bound
    assert analyze_run(live, Overrides(threshold=3)).certificate == certificate


def test_logged_errors_make_the_result_conditional(live):
    blocks = [replace(live.blocks[0], suspect=True), *live.blocks[1:]]
    suspect = analyze_run(replace(live, blocks=blocks)).certificate
    assert (suspect.status, codes(suspect)) == ("conditional", ["suspect"])


@pytest.mark.parametrize("choice", [{"method": "paper"}, {"j": 1}, {"ell": 2}])
def test_a_choice_made_after_adaptive_shots_is_never_certified(live, choice):
    changed = analyze_run(live, Overrides(**choice)).certificate
    assert changed.status != "certified"
    assert "adaptive_data" in codes(changed)


def test_a_higher_confidence_keeps_the_plan_and_lowers_the_bound(live, certificate):
    changed = analyze_run(live, Overrides(confidence=0.9999)).certificate
    assert changed.status == "certified"
    assert changed.fidelity_lower_bound < certificate.fidelity_lower_bound


def test_stages_are_never_pooled(live, certificate):
    other = planned_run(shots=600, stage="candidate", decay=0.02)
    attempt = replace(other.certifications[0], headline=False, true_fidelity=0.99)
    both = replace(live, blocks=[*live.blocks, *other.blocks], certifications=[*live.certifications, attempt])
    result = analyze_run(both)
    assert result.certificate == certificate
    assert result.stages["candidate"].shots <= 600
    assert result.stages["candidate"].simulation.true_fidelity == 0.99


def test_a_stored_bound_that_the_shots_do_not_give_is_pointed_out(live, certificate):
    def notes(stored):
        entry = replace(live.certifications[0], certificate=stored.to_dict())
        return analyze_run(replace(live, certifications=[entry])).notes

    assert not notes(certificate)
    assert "99.999" in notes(replace(certificate, fidelity_lower_bound=0.99999))[0]


def test_a_scan_is_certified_only_on_request(tmp_path):
    assert analyze_run(scan_run()).certificate is None
    assert analyze(write_hdf5(tmp_path / "scan.h5", scan_run())).shots == 7 * 400


def test_blocks_with_different_settings_are_not_a_scan(tmp_path):
    path = write_hdf5(tmp_path / "sweep.h5", run(blocks=[block(window=1e-3), block(window=2e-3)]))
    with pytest.raises(InputError, match="no single certificate"):
        analyze(path)


def test_a_doubt_about_a_file_reaches_the_caller(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("n,shots,wrong\n0,100,1\n2,100,1")
    with pytest.warns(UserWarning, match="counts.csv: Line 3 has no line end"):
        analyze(path)


def test_records_and_files_agree(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text(csv_text())
    assert analyze(CountRecord(*counts) for counts in EXPECTED) == analyze(str(path))


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ([(0, 100, 1)], {}, r"expected a path or CountRecord.*not \(0, 100, 1\)"),
        ({0: (100, 1)}, {}, r"not \{0: \(100, 1\)\}"),
        (None, {}, "expected a path"),
        ([CountRecord(0, 100, 1)], {"threshold": 2}, "needs each shot's photon count"),
        ("absent.h5", {"threshold": 0}, "threshold must be at least 1"),
        ("absent.h5", {"j": 2}, "j must be odd"),
        ("absent.h5", {}, "absent.h5: cannot be read: No such file"),
        (".", {}, "this is a folder"),
    ],
)
def test_bad_arguments_are_named(source, options, cause):
    with pytest.raises(InputError, match=cause):
        analyze(source, **options)


def examples(page, languages):
    return re.findall(rf"```(?:{languages})\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch, capsys, live):
    monkeypatch.chdir(tmp_path)
    for sample in examples("offline-analysis.md", "json|csv|pygsti"):
        Path("sample.txt").write_text(sample)
        assert [record.wrong for record in read_file("sample.txt").records] == [9, 4]
    write_hdf5("run.h5", live)
    for code in examples("offline-analysis.md", "python"):
        exec(code, {})
    runpy.run_path(str(ROOT / "examples/read_results.py"))
    wrong = sum(record.wrong for record in count_records(live.blocks))
    verdict, totals = capsys.readouterr().out.splitlines()
    assert verdict.startswith("certified 0.99")
    assert totals == f"CertifyGate 4000 shots, {wrong} wrong"

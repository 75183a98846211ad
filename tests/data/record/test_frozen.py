"""A file of each stored format, as a release wrote it on the simulated ion.

Every release must open them. If one of these tests fails, fix the reader or the analysis: users hold
such files.
"""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

from qsq_core import analyze
from qsq_core.data.importers import read_file
from qsq_core.data.record import Record, to_datasets

RESULTS = Path(__file__).parent / "frozen" / "schema-1.h5"
CERTIFICATE = json.loads(RESULTS.with_suffix(".json").read_text(encoding="utf-8"))
# The error budget, the model check and the advice rest on a fit, whose digits vary with SciPy's version.
REPEATABLE = "format status fidelity_lower_bound confidence method shots lost_shots short long simulation"


@pytest.fixture(scope="module")
def datasets():
    with h5py.File(RESULTS, "r", locking=False) as file:
        return {key: dataset[()] for key, dataset in file["datasets"].items()}


def assert_repeats(found, frozen, place):
    """Later releases may add keys."""
    if isinstance(frozen, dict):
        for key in frozen:
            assert_repeats(found[key], frozen[key], f"{place}.{key}")
    elif isinstance(frozen, list):
        for index, pair in enumerate(zip(found, frozen, strict=True)):
            assert_repeats(*pair, f"{place}[{index}]")
    else:
        assert found == (pytest.approx(frozen, abs=1e-9) if isinstance(frozen, float) else frozen), place


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_shots_repeat_the_certificate():
    found = analyze(RESULTS).to_dict()
    assert found["status"] == "certified"
    assert_repeats(found, {key: CERTIFICATE[key] for key in REPEATABLE.split()}, "certificate")
    assert [item["code"] for item in found["caveats"]] == [item["code"] for item in CERTIFICATE["caveats"]]


def test_that_certificate_is_the_one_that_the_run_stored(datasets):
    assert json.loads(datasets["qsq.run"])["certifications"][0]["certificate"] == CERTIFICATE


def test_every_stored_value_is_read(datasets):
    written = to_datasets(read_file(RESULTS))
    assert_repeats(json.loads(written["qsq.run"]), json.loads(datasets["qsq.run"]), "header")
    columns = [key for key in datasets if key.startswith(("qsq.block.", "qsq.shot."))]
    assert len(columns) == 19
    for key in columns:
        np.testing.assert_array_equal(written[key], datasets[key], key)


def test_a_higher_confidence_than_planned_comes_with_a_note():
    with pytest.warns(UserWarning, match="planned for 99 % confidence"):
        stricter = analyze(RESULTS, confidence=0.999)
    assert stricter.fidelity_lower_bound < CERTIFICATE["fidelity_lower_bound"]


def test_the_checkpoint_of_a_killed_run_repeats_its_certificate():
    frozen = json.loads(RESULTS.with_suffix(".checkpoint.json").read_text(encoding="utf-8"))
    found = analyze(RESULTS.with_suffix(".checkpoint")).to_dict()
    assert_repeats(found, {key: frozen[key] for key in REPEATABLE.split()}, "certificate")


def test_the_calibration_record_is_read_whole():
    text = RESULTS.with_name("calibration-1.json").read_text(encoding="utf-8")
    frozen, found = json.loads(text), json.loads(Record.from_json(text).to_json())
    assert len(frozen["entries"]) == 2 and frozen["verdict"]["valid"]
    assert_repeats(found, {key: frozen[key] for key in ("entries", "verdict", "replacing")}, "record")


@pytest.mark.parametrize("name", ["schema-2.h5", "schema-2.checkpoint"])
def test_drawn_shots_repeat_their_robust_certificate(name):
    frozen = json.loads(RESULTS.with_name(name.removesuffix(".h5") + ".json").read_text(encoding="utf-8"))
    assert frozen["robust"] and frozen["lost_shots"]
    found = analyze(RESULTS.with_name(name)).to_dict()
    assert_repeats(found, {key: frozen[key] for key in [*REPEATABLE.split(), "robust"]}, "certificate")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["schema-3.h5", "schema-3.checkpoint"])
def test_words_repeat_their_certificate_and_their_letters(name):
    """The results file has the four pulses and a target, and the checkpoint has Cliffords and germs."""
    frozen = json.loads(RESULTS.with_name(name.removesuffix(".h5") + ".json").read_text(encoding="utf-8"))
    assert frozen["status"] == "certified" and frozen["lost_shots"] and frozen["gate_set"].pop("estimates")
    found = analyze(RESULTS.with_name(name)).to_dict()
    # A smaller κ has been proved since, so the bounds are a little higher.
    for now, then, key in [
        (found, frozen, "fidelity_lower_bound"),
        *((found["robust"], frozen["robust"], key) for key in ("all_shots", "if_steady")),
    ]:
        assert 0.8 < (1 - now[key]) / (1 - then[key]) < 1
        then[key] = now[key]
    keys = [*REPEATABLE.split(), "robust", "gate_set"]
    assert_repeats(found, {key: frozen[key] for key in keys}, "certificate")
    # The analysis draws no letters, so only this would notice a change of the generator or an alphabet.
    drawn = [block for block in read_file(RESULTS.with_name(name)).blocks if block.last_states is not None]
    assert len(drawn) > 10
    for block in drawn:
        block.first_word + np.arange(len(block.photons))
        words = block.words()
        assert [state for _, state in words] == block.last_states.tolist()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["schema-4.h5", "schema-4.checkpoint"])
def test_several_ions_repeat_their_certificates(name):
    """The results file has Cliffords on addressed ions, and the checkpoint pulses under a global drive."""
    frozen = json.loads(RESULTS.with_name(name.removesuffix(".h5") + ".json").read_text(encoding="utf-8"))
    assert frozen["status"] == "certified" and frozen["lost_shots"] and len(frozen["ions"]) == 2
    found = analyze(RESULTS.with_name(name)).to_dict()
    keys = [*REPEATABLE.split(), "robust", "gate_set", "ion", "readout_crosstalk"]
    for now, then in zip([found, *found["ions"]], [frozen, *frozen["ions"]], strict=True):
        assert then["gate_set"].pop("estimates")
        assert_repeats(now, {key: then[key] for key in keys}, "certificate")

"""Runs of words: what is stored of them, and that the manual alone is enough to rebuild their pulses."""

import json
import runpy
from dataclasses import fields, replace

import numpy as np
import pytest
from paths import ROOT
from sample_runs import bloch_after, block, word_run, write_hdf5

from qsq_core import InputError, analyze
from qsq_core.data.analysis import analyze_run, certify_stage
from qsq_core.data.record import Block, Checkpoint, read_checkpoint, read_hdf5, to_datasets
from qsq_core.theory.circuits import DrawnTrain, Germ, WordDraw

RUN = word_run(600)
OTHERS = [
    block(stage="other", circuit=DrawnTrain(3.0, 0.0, 9), drawn_lengths=np.array([9, 0, 4])),
    block(stage="other", circuit=Germ((0, 2, 1, 3), 7), slot_time=6.5e-6),
    block(stage="other", length=6),
]
MIXED = replace(RUN, blocks=[*OTHERS, *RUN.blocks[:5], *OTHERS, *RUN.blocks[5:]])


def manuals_program(tmp_path, monkeypatch, stored):
    """Run the manual's example reader, which imports nothing of the package, and give its variables."""
    write_hdf5(tmp_path / "run.h5", stored)
    monkeypatch.chdir(tmp_path)
    return runpy.run_path(str(ROOT / "examples/read_results.py"))


def described(blocks):
    return [{f.name: np.asarray(getattr(b, f.name)).tolist() for f in fields(Block)} for b in blocks]


def test_both_kinds_of_file_give_back_every_field_and_the_certificate(tmp_path):
    Checkpoint(journal := tmp_path / "run.checkpoint", MIXED).close()
    results = write_hdf5(tmp_path / "run.h5", MIXED)
    live = certify_stage(RUN.certifications[0], RUN.blocks)
    assert live.status == "certified" and live.method == "words"
    for path, read in ((journal, read_checkpoint), (results, read_hdf5)):
        assert described(read(path).blocks) == described(MIXED.blocks)
        assert analyze(path).to_dict() == live.to_dict()


@pytest.mark.parametrize("stored", [MIXED, word_run(300, alphabet="pulses")], ids=["cliffords", "pulses"])
def test_the_manual_rebuilds_every_pulse(tmp_path, monkeypatch, stored):
    words = [
        list(map("XYxy".index, word)) for word in manuals_program(tmp_path, monkeypatch, stored)["words"]
    ]
    drawn = [b for b in stored.blocks if isinstance(b.circuit, WordDraw)]
    played = [list(pulses) for b in drawn for pulses, _ in b.words()]
    assert words == played and max(map(len, words)) > 50
    right_outcomes = np.concatenate([b.last_states for b in drawn]) % 2
    assert [bloch_after(word)[2] for word in words] == (1 - 2 * right_outcomes).tolist()


def test_the_manuals_generator_gives_threefrys_published_answers(tmp_path, monkeypatch):
    threefry = manuals_program(tmp_path, monkeypatch, RUN)["threefry"]
    assert threefry([0, 0], 0, 0) == (0x6B200159, 0x99BA4EFE)
    assert threefry([0x13198A2E, 0x03707344], 0x243F6A88, 0x85A308D3) == (0xC4923A9C, 0x483DF7A0)


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("qsq.block.circuit", lambda values: values + 1, r"circuit of block \d+ has the impossible value 6"),
        ("qsq.block.word", lambda values: values + 99, "word of block 0 has the impossible value 99"),
        ("qsq.block.key_low", lambda values: None, "dataset qsq.block.key_low is missing"),
        ("qsq.block.draw_scale", lambda values: values * np.nan, "ℓ must be a finite number"),
        ("qsq.shot.last_state", lambda values: values[1:], "'last_state' has .* entries for"),
        ("qsq.shot.first_state", lambda values: values * 0 + 6, "first_state of shot 0 has the impossible"),
        ("qsq.shot.drawn_length", lambda values: values.astype(int) + 10**5, "outside the range"),
        ("qsq.run", lambda text: text.replace('"XxYy"', '"XZ"'), "spelt with X, Y, x, y, not as 'XZ'"),
        ("qsq.run", lambda text: text.replace('"XxYy","cliffords"', '"X","runes"'), "alphabet must be"),
    ],
)
def test_damage_is_named(tmp_path, key, change, cause):
    with pytest.raises(InputError, match=f"run.h5: .*{cause}"):
        analyze(write_hdf5(tmp_path / "run.h5", MIXED, **{key: change(to_datasets(MIXED)[key])}))


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"circuit": 9}, "circuit must be at most 5"), ({"last_states": None}, "'last_states' is missing")],
)
def test_a_damaged_line_of_words_is_named(tmp_path, change, cause):
    Checkpoint(journal := tmp_path / "run.checkpoint", RUN).close()
    header, line, *_ = journal.read_text().splitlines()
    journal.write_text(f"{header}\n{json.dumps({'block': json.loads(line)['block'] | change})}\n")
    with pytest.raises(InputError, match=f"line 2: {cause}"):
        read_checkpoint(journal)


def with_block(index, **changes):
    blocks = list(RUN.blocks)
    blocks[index] = replace(blocks[index], **changes)
    return replace(RUN, blocks=blocks)


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        (replace(RUN, blocks=[*RUN.blocks, RUN.blocks[-1]]), "is stored twice"),
        (with_block(-1, first_word=RUN.blocks[-1].first_word - 1), "is stored twice"),
        (with_block(-1, last_states=RUN.blocks[-1].last_states ^ 1), "not in the stored state"),
        (with_block(-2, word_key=5), "not in the stored state"),
    ],
)
def test_words_that_are_copied_or_do_not_follow_from_their_key_are_refused(tmp_path, changed, cause):
    with pytest.raises(InputError, match=f"run.h5: word .* {cause}"):
        analyze(write_hdf5(tmp_path / "run.h5", changed))


def test_a_large_run_has_a_sample_of_its_words_checked_up_to_its_end(monkeypatch):
    monkeypatch.setattr("qsq_core.data.analysis._word_check._MOST_LETTERS", 30_000)
    words, checked = WordDraw.words, []
    monkeypatch.setattr(WordDraw, "words", lambda *given: checked.extend(given[2]) or words(*given))
    analyze_run(RUN)
    assert 20 < len(checked) < 150 and max(checked) > 580


@pytest.mark.parametrize(
    ("seed", "simulation", "warned"), [(-1, None, False), (0, None, True), (7, {}, False)]
)
def test_a_given_seed_is_warned_of_on_hardware(seed, simulation, warned):
    certificate = analyze_run(replace(RUN, arguments={"seed": seed}, simulation=simulation)).certificate
    assert ("fixed_seed" in {caveat.code for caveat in certificate.caveats}) == warned
    assert certificate == certify_stage(RUN.certifications[0], RUN.blocks, simulation, {"seed": seed})


@pytest.mark.parametrize("method", ["robust", "sharp", "paper"])
def test_no_other_method_reads_words_as_trains(tmp_path, method):
    with pytest.raises(InputError, match=f"random words, which the {method} method cannot analyse"):
        analyze(write_hdf5(tmp_path / "run.h5", RUN), method=method)

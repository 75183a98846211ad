import json
import subprocess
import sys
from dataclasses import replace

import pytest
from paths import ROOT
from sample_runs import block, run

from qsq_core import InputError
from qsq_core.data.record import Checkpoint, read_checkpoint
from qsq_core.theory.circuits import RamseyPair


@pytest.fixture
def journal(tmp_path):
    checkpoint = Checkpoint(tmp_path / "run.checkpoint", run(ending="running", blocks=[block([1, 2])]))
    checkpoint.update(run(ending="running", extras={"round": 2}))
    checkpoint.add(block([3], circuit=RamseyPair(1e-4), suspect=True))
    checkpoint.add(block([4, 5], length=4))
    checkpoint.close()
    return checkpoint.path


def test_it_holds_the_latest_header_and_every_block(journal):
    stored = read_checkpoint(journal)
    assert replace(stored, blocks=()) == run(ending="running", extras={"round": 2})
    found = [(b.photons.tolist(), b.ramsey_wait, b.suspect) for b in stored.blocks]
    assert found == [([1, 2], None, False), ([3], 1e-4, True), ([4, 5], None, False)]
    assert [path.name for path in journal.parent.iterdir()] == ["run.checkpoint"]


def test_a_cut_at_any_byte_costs_only_the_unfinished_line(journal):
    whole = journal.read_bytes()
    for size in range(whole.index(b"\n") + 1, len(whole)):
        journal.write_bytes(whole[:size])
        finished = whole[: size + 1].split(b"\n")[:-1]
        assert len(read_checkpoint(journal).blocks) == sum(line.startswith(b'{"block"') for line in finished)


def test_an_editor_may_change_the_line_ends(journal):
    journal.write_bytes(journal.read_bytes().replace(b"\n", b"\r\n \r\n"))
    assert [stored.length for stored in read_checkpoint(journal).blocks] == [0, 2, 4]


def test_every_block_that_was_added_survives_a_kill(tmp_path):
    script = (
        "import itertools, sys; from sample_runs import block, run\n"
        "from qsq_core.data.record._checkpoint import Checkpoint\n"
        "checkpoint = Checkpoint(sys.argv[1], run())\n"
        "for index in itertools.count(): checkpoint.add(block(length=index)); print(index, flush=True)"
    )
    path = tmp_path / "run.checkpoint"
    command = [sys.executable, "-c", script, path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT / "tests/support") as writer:
        reported = [writer.stdout.readline() for _ in range(30)]
        writer.kill()
        reported += writer.stdout.read().split()
    lengths = [stored.length for stored in read_checkpoint(path).blocks]
    assert lengths == list(range(len(lengths)))
    assert 30 <= len(reported) <= len(lengths) <= len(reported) + 1


@pytest.mark.parametrize(
    ("number", "change", "cause"),
    [
        (1, lambda entry: entry | {"qsq_checkpoint": 5}, "schema 5, newer"),
        (
            2,
            lambda entry: {"block": entry["block"] | {"photons": [1, -2]}},
            "'photons' must hold whole numbers",
        ),
        (2, lambda entry: {"block": entry["block"] | {"photons": [1]}}, "1 photon counts come with 2"),
        (4, lambda entry: {"block": entry["block"] | {"length": 2.5}}, "length must be a whole number"),
        (3, lambda entry: [entry], "expected an object"),
    ],
)
def test_a_damaged_line_is_named(journal, number, change, cause):
    entries = [json.loads(line) for line in journal.read_text().splitlines()]
    entries[number - 1] = change(entries[number - 1])
    journal.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    with pytest.raises(InputError, match=f"run.checkpoint: line {number}: .*{cause}"):
        read_checkpoint(journal)


@pytest.mark.parametrize("kept", [(0, 1, 2, 4), (0, 1, 1, 2), (0, 2, 3, 4), (0, 1, 2, 4, 3)])
def test_missing_repeated_or_swapped_lines_are_refused(journal, kept):
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines[index] for index in kept))
    with pytest.raises(InputError, match="is due: lines are missing, repeated"):
        read_checkpoint(journal)


@pytest.mark.parametrize("cut", [None, -20])
@pytest.mark.parametrize("schema", [1, 2, 3])
def test_joined_runs_are_refused_even_without_numbers(journal, schema, cut):
    old = (ROOT / f"tests/data/record/frozen/schema-{schema}.checkpoint").read_bytes()
    journal.write_bytes(old[:cut] + old)
    with pytest.raises(InputError, match="a second run begins here"):
        read_checkpoint(journal)


def test_the_header_of_another_run_is_refused(journal):
    with journal.open("ab") as file:
        file.write(
            json.dumps(
                {"run": json.loads(journal.read_bytes().split(b"\n")[0])["run"] | {"start_time": 5}}
            ).encode()
        )
    with pytest.raises(InputError, match="line 6: a second run begins here"):
        read_checkpoint(journal)

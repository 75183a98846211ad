"""Damaged files give a result or an InputError that names the file, and never a traceback."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest
from lab_files import LENGTHS, ONES, PHOTONS, TEXTS, ndscan, rows, write_artiq
from sample_runs import csv_text, jsonl_text, planned_run, pygsti_text, write_hdf5

from qsq_core import InputError
from qsq_core.data.analysis import Overrides
from qsq_core.data.importers import Reading, analyze_all, read_all
from qsq_core.data.importers._circuits import MIXED, read_circuit
from qsq_core.data.record import Checkpoint, to_datasets, to_json
from qsq_core.report.run import as_text, summarize

TOKENS = [
    *'{}[]()",;:^#@-.\t\n\r\0 ',
    "1e999",
    "NaN",
    "null",
    "true",
    "9" * 5000,
    "\\ud800",
    "٣",
    "²",
    "\ufeff",
    "Gx",
    "Gy",
    "BAD",
    "--",
    "%",
    "e-99999999",
    "\ntimes:",
]
VALUES = [None, True, -1, 0, 3, 0.5, 1e308, 10**400, float("nan"), "", "x", [], [[]], [1, 2], {}, {"0": {}}]


@pytest.fixture(scope="module")
def stored():
    return planned_run(shots=300, simulation={"true_fidelity": 0.9995}, settings={"a": 1.0}, units={"a": "s"})


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = rng.randrange(len(data) + 1)
        insert = rng.choice(
            [b"", rng.randbytes(1), rng.choice(TOKENS).encode(), data[rng.randrange(at + 1) :][:30]]
        )
        data[at : at + rng.choice([0, 1, 1, 5, 40, len(data)])] = insert
    return bytes(data)


def with_one_value_replaced(value, rng):
    if not (value and isinstance(value, dict | list)) or rng.random() < 0.08:
        return rng.choice(VALUES)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    copy = value.copy()
    copy[key] = with_one_value_replaced(value[key], rng)
    return copy


def is_accepted(path, analyse, options):
    reading = Reading(**options)
    try:
        if analyse:
            for summary in map(summarize, analyze_all(path, Overrides(threshold=reading.threshold), reading)):
                assert summary.headline and as_text(summary) is not None and to_json(summary.to_dict())
        else:
            read_all(path, reading)
    except InputError as error:
        assert str(error).startswith(str(path))
        return False
    return True


def assert_survives(path, write_case, cases, analysed_every=10, **options):
    outcomes = set()
    for seed in range(cases):
        write_case(random.Random(seed))
        try:
            outcomes.add(is_accepted(path, seed % analysed_every == 0, options))
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    # Damage that is always fatal, or never, would not reach the checks behind the first.
    assert outcomes == {True, False}


@pytest.mark.parametrize("text", [jsonl_text, csv_text, pygsti_text])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_damaged_text(tmp_path, text, encoding):
    path = tmp_path / "counts.txt"
    assert_survives(path, lambda rng: path.write_bytes(damaged(text().encode(encoding), rng)), 200, 25)


PER_SHOT = rows("ion,n,shot,photons", lambda n, z, o: f"0,{n},0,{o % 7}\n1,{n},1,{z % 7}")


@pytest.mark.parametrize("kind", [*TEXTS, "photons"])
def test_damaged_lab_files(tmp_path, kind):
    path, options = tmp_path / "counts.txt", {"threshold": 3} if kind == "photons" else {}
    whole = TEXTS.get(kind, PER_SHOT).encode()
    assert_survives(path, lambda rng: path.write_bytes(damaged(whole, rng)), 60, 100, **options)


@pytest.mark.parametrize(
    "kind", [kind for kind in TEXTS if kind.startswith("JSON") and "records" not in kind]
)
def test_wrong_values_in_a_json_document(tmp_path, kind):
    path, whole = tmp_path / "counts.json", json.loads(TEXTS[kind])
    assert_survives(
        path, lambda rng: path.write_text(json.dumps(with_one_value_replaced(whole, rng))), 80, 100
    )


@pytest.mark.parametrize(
    ("datasets", "options"),
    [
        ({"x": LENGTHS, "y": ONES, "shots": 2000, "ion": [0] * 7}, {"lengths": "x", "counts": "y"}),
        (ndscan({"n": LENGTHS}, {"pmt": PHOTONS[:, ::100], "time": LENGTHS}), {"threshold": 3}),
    ],
    ids=["plain", "ndscan"],
)
def test_wrong_datasets_in_a_scan(tmp_path, datasets, options):
    path = tmp_path / "scan.h5"

    def write_case(rng):
        shape = rng.choice([(), (0,), (1,), (7,), (7,), (7, 0), (7, 2), (7, 20), (20, 7), (7, 2, 2)])
        fill = rng.choice([-1, 0, 2, 2**63, 0.5, 1e308, np.nan, np.inf, True, 1j, b"x", b"[{}]"])
        write_artiq(path, datasets | {rng.choice(list(datasets)): np.full(shape, fill)})

    assert_survives(path, write_case, 120, 200, **options)


def random_circuit(rng, depth):
    """A circuit string, and the gates that it stands for."""
    if not depth or rng.random() < 0.3:
        gate = rng.choice(["Gx"] * 8 + ["Gy", "{}"])
        return gate, [gate] * (gate != "{}")
    parts, power = [random_circuit(rng, depth - 1) for _ in range(rng.randint(1, 3))], rng.randrange(4)
    text = rng.choice(["", "*"]).join(text for text, _ in parts)
    return f"({text})^{power}", [gate for _, gates in parts for gate in gates] * power


def test_a_circuit_measures_as_its_expansion_does():
    for seed in range(500):
        text, gates = random_circuit(random.Random(seed), 3)
        gate = MIXED if len(set(gates)) > 1 else "".join(set(gates))
        assert read_circuit(text)[:2] == (len(gates), gate), text


@pytest.mark.parametrize("name", ["counts.jsonl", "run.checkpoint"])
def test_wrong_values_in_json_lines(tmp_path, stored, name):
    path = tmp_path / name
    Checkpoint(path, replace(stored, blocks=stored.blocks[:2])).close()
    text = (
        jsonl_text(ideal_counts={"0": 1}, round=0, suspect=0) if name == "counts.jsonl" else path.read_text()
    )
    entries = [json.loads(line) for line in text.splitlines()]

    def write_case(rng):
        lines, index = entries.copy(), rng.randrange(3)
        lines[index] = with_one_value_replaced(lines[index], rng)
        path.write_text("".join(json.dumps(line) + "\n" for line in lines))

    assert_survives(path, write_case, 300)


def test_damaged_checkpoints(tmp_path, stored):
    path = tmp_path / "run.checkpoint"
    Checkpoint(path, stored).close()
    whole = path.read_bytes()
    assert_survives(path, lambda rng: path.write_bytes(damaged(whole, rng)), 150)


def test_damaged_hdf5(tmp_path, stored):
    path = write_hdf5(tmp_path / "run.h5", stored)
    whole = path.read_bytes()

    def write_case(rng):
        data = bytearray(whole)
        for _ in range(rng.choice([1, 4, 16])):
            data[rng.randrange(len(data))] = rng.randrange(256)
        path.write_bytes(data[: rng.randrange(len(data))] if rng.random() < 0.1 else data)

    assert_survives(path, write_case, 120)


def test_wrong_values_in_hdf5(tmp_path, stored):
    path, datasets = tmp_path / "run.h5", to_datasets(stored)
    header = json.loads(datasets["qsq.run"])

    def write_case(rng):
        key = rng.choice(list(datasets))
        size = np.size(datasets[key])
        fills = [
            np.full(size, fill) for fill in (-1, 0, 2, 2**31 - 1, 2**63, 0.5, 1e308, np.nan, True, 1j, b"x")
        ]
        change = {key: rng.choice([None, "x", 1, np.zeros((size, 2)), *fills])}
        if rng.random() < 0.5:
            change = {"qsq.run": json.dumps(with_one_value_replaced(header, rng))}
        write_hdf5(path, stored, **change)

    assert_survives(path, write_case, 100, 2)

import codecs
import json
import math

import pytest
from sample_runs import COUNTS, EXPECTED, START, csv_text, jsonl_text, pygsti_text

from qsq_core import CountRecord, InputError
from qsq_core.data.importers import _collect, _files, read_file
from qsq_core.data.record import ForeignFile

SAMPLES = {"jsonl": jsonl_text(), "csv": csv_text(), "pygsti": pygsti_text()}
SWAPPED = [(n, ones, zeros) for n, zeros, ones in COUNTS]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "counts.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path)

    return read


def triples(counts):
    return [(record.length, record.shots, record.wrong) for record in counts.records]


def codes(counts):
    return [caveat.code for caveat in counts.caveats]


def table(header, row):
    rows = (
        row(n, zeros, ones, wrong) for (n, zeros, ones), (_, _, wrong) in zip(COUNTS, EXPECTED, strict=True)
    )
    return "\n".join([header, *rows, ""])


SAVED_AS = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "capitals": str.upper,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no final line end": str.rstrip,
    "title in a code page": lambda text: ("Messung 3, Größe: 1 µs\n\n" + text).encode("cp1252"),
    "code fence": lambda text: f"```text\n{text}```\n",
    "no-break spaces": lambda text: text.replace("## Columns = ", "##\xa0Columns\xa0=\xa0").replace(
        "  ", "\xa0"
    ),
    "comments": lambda text: text.replace("\n", '\n# the "laser relocked\n', 2),
}


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_how_a_file_was_saved_changes_nothing(read, kind, saved_as):
    counts = read(SAVED_AS[saved_as](SAMPLES[kind]))
    assert triples(counts) == EXPECTED
    assert not counts.caveats


@pytest.mark.parametrize(
    "text",
    [
        table("n;shots;wrong;", lambda n, z, o, w: f"{n};2000,0;{w},00;"),
        table("Number of gates\tTotal\tErrors", lambda n, z, o, w: f"{n}\t2 000\t{w}"),
        table("n,shots,wrong,window\n-,counts,[counts],ms", lambda n, z, o, w: f"{n},2000,{w},1"),
        table("sep=;\n;depth;0;1", lambda n, z, o, w: f"7;{n};{z};{o}"),
        table('"length", "dark counts", "bright counts"', lambda n, z, o, w: f'"{n}", "{z}", "{o}"'),
        table("# n shots wrong", lambda n, z, o, w: f"{n:.18e} {2000:.18e}  {w:.18e}"),
        table("n_gates,n_shots,n1,error (%),note", lambda n, z, o, w: f'{n},2000,{o},0.5,"a,\nb"'),
        table("| n | shots | correct |\n|---|---|---|", lambda n, z, o, w: f"| {n} | 2000 | {2000 - w} |"),
        table("n;shots;wrong;gate;angle", lambda n, z, o, w: f"{n};2.000,00;{w};√X;1,5708"),
        table("## Columns = 1 frequency, count total", lambda n, z, o, w: f"Gx^{n} {o / 2000:g} 2000"),
        table("", lambda n, z, o, w: f"rho0{'Gxpi2:Q0' * n or '{}'}Mdefault@(Q0) 1:{o} 0:{z} # {{'a': 1}}"),
        table("## Columns = 0 count, 1 count", lambda n, z, o, w: f"([Gy]*Gy)^{n // 2} {z} {o}"),
        json.dumps([json.loads(line) for line in jsonl_text().splitlines()], indent=2),
        jsonl_text(angles=None, shots=2000, measurement_basis=None, gate="sx", gate_fid=math.nan),
        jsonl_text(ideal_counts={"0": 1.0, "1": 0.0}, measurement_basis="Z", amount_of_gates="4"),
    ],
)
def test_other_spellings_give_the_same_counts(read, text):
    assert triples(read(text)) == EXPECTED


def test_an_outcome_that_qiskit_leaves_out_is_zero(read):
    assert triples(read(jsonl_text().replace('"0": 9, ', "")))[1] == (2, 1991, 0)


@pytest.mark.parametrize(
    "time",
    [
        "2025-06-15T17:06:40+02:00",
        "2025-06-15 15:06:40",
        "2025/06/15 15:06:40",
        "15.06.2025 15:06:40",
        "15 Jun 2025 15:06:40",
        "1750000000.0",
        "1750000000000",
        "1750000000000000000",
    ],
)
def test_times_are_read_where_they_are_clear(read, time):
    counts = read(f"n,shots,wrong,time\n0,9,0,{time}\n")
    assert (counts.records[0].time, counts.warnings) == (START, ())


@pytest.mark.parametrize("time", ["01/02/2025", "45823.6", "20250615150640", "noon"])
def test_one_unclear_time_sets_all_aside_with_a_warning(read, time):
    counts = read(f"n,shots,wrong,time\n0,9,0,{START}\n2,9,0,{time}\n4,9,0,{START + 2}\n")
    assert [record.time for record in counts.records] == [None] * 3
    assert [f"'{time}' on line 3" in warning for warning in counts.warnings] == [True]


def test_a_label_keeps_its_spelling_and_matches_in_any(read):
    text = jsonl_text(backend="FALLE SU\u0308D").replace("Trap", "Falle Süd")
    assert read(text).origin["backend"] == "Falle Süd"


@pytest.mark.parametrize("write", [jsonl_text, csv_text, pygsti_text])
def test_odd_lengths_are_read(read, write):
    counts = read(write([*COUNTS, (3, 990, 1010), (1, 1020, 980)]))
    assert triples(counts) == [*EXPECTED, (3, 2000, 990), (1, 2000, 980)]
    assert not codes(counts)


def test_odd_lengths_that_name_no_outcome_are_set_aside(read):
    """If "wrong" meant outcome 1 at both, the readout's bias would pass for a signal that never decays."""
    rows = [*EXPECTED, (3, 2000, 100), (1, 2000, 100)]
    counts = read("n,shots,wrong\n" + "".join(f"{n},{shots},{wrong}\n" for n, shots, wrong in rows))
    assert triples(counts) == EXPECTED
    assert codes(counts) == ["odd_lengths"]
    assert "n = 1, 3" in counts.caveats[0].message


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_cut_anywhere_in_the_last_line_costs_that_line(read, kind):
    text = SAMPLES[kind].rstrip()
    for size in range(text.rindex("\n") + 2, len(text)):
        counts = read(text[:size])
        assert (triples(counts), codes(counts)) == (EXPECTED[:-1], ["cut_off"]), text[:size]
        assert f"Line {text.count(chr(10)) + 1}," in counts.caveats[0].message


def test_a_cut_that_cannot_be_seen_gets_a_warning(read):
    assert "Line 3 has no line end" in read("n,shots,wrong\n0,100,1\n2,100,1").warnings[0]


def test_runs_are_not_pooled_silently(read):
    assert codes(read(jsonl_text(unix_time=START + 86_400))) == ["pooled"]
    assert codes(read(jsonl_text() + jsonl_text())) == ["suspect"]


def test_a_simulated_backend_is_pointed_out(read):
    assert codes(read(jsonl_text().replace("Trap", "NoisyAerSimulator"))) == ["simulated"]


def test_a_stuck_detector_is_not_mistaken_for_swapped_labels(read):
    assert triples(read(csv_text([(0, 0, 100), (2, 0, 100), (4, 0, 100)])))[0] == (0, 100, 100)


def third(**changes):
    """The sample with other values on line 3."""
    lines = jsonl_text().splitlines(keepends=True)
    lines[2] = json.dumps(json.loads(lines[2]) | changes) + "\n"
    return "".join(lines)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (jsonl_text().replace('"rx"', '"h"'), "line 1: the gate is 'h'"),
        (jsonl_text().replace("1.57079", "3.14159"), "line 1: the angle is 3.1416 rad"),
        (jsonl_text().replace('"gate"', '"basis": "X", "gate"'), "line 1: the measurement basis is 'X'"),
        (third(gate="ry"), r"this file gives 2 results, which are never pooled \(gate rx; gate ry\)"),
        (third(counts={"0": -1, "1": 5}), "line 3: the count of outcome 0 must be at least 0"),
        (third(counts={"0": 0.99, "1": 0.01}), "line 3: the count of outcome 0 must be a whole number"),
        (third(counts={"0": True}), "line 3: the count of outcome 0 must be a finite number"),
        (third(counts={"0": None, "1": 3}), "line 3: 'counts' has no value"),
        (third(counts={"00": 5}), "line 3: 'counts' has the outcome '00'"),
        (third(counts={"0": 5, "-1": 5}), "line 3: 'counts' has the outcome '-1'"),
        (third(shots=1000), r"line 3: the counts \(2,000\) exceed the 1,000 shots"),
        (third(shots=3000), "line 3: the counts add up to 2,000, not to the 3,000 shots"),
        (third(amount_of_gates=10**10), "line 3: the number of gates must be at most 1,000,000,000"),
        (third(amount_of_gates=None), "line 3: the number of gates is missing"),
        (third(ideal_probs={"0": 0, "1": 1}), "line 3: the record's ideal outcome is not 0"),
        (jsonl_text(SWAPPED), "line 1: the outcome labels look swapped"),
        (jsonl_text().replace('"1": 19}', '"1": 19, "1": 0}'), "line 3: the key '1' appears twice"),
        (jsonl_text().replace('"0": 1981', '"0": len("x")'), "line 3, column 18: not valid JSON"),
        (jsonl_text().replace('"', "'"), "line 1, column 2: not valid JSON"),
        (jsonl_text()[12:], "line 1: expected a JSON object"),
        ('{"counts": ' + "[" * 100_000 + "\n", "line 1: a number is too long, or the nesting too deep"),
        (csv_text(SWAPPED), "line 2: the outcome labels look swapped"),
        ("n,shots,wrong\n0,100,101\n", r"line 2: the counts \(101\) exceed the 100 shots"),
        ("n;shots;wrong\n0;100;1,5\n", "line 2: wrong must be a whole number"),
        ("n;shots;wrong\n0;1.000;1\n", "line 2: shots is 1.000, which is ambiguous"),
        ("n,shots,wrong\n0,100,0,1,0\n", "line 2: 5 fields stand under 3 column names"),
        ("n,shots,wrong\n0,100,\n2,100,1\n", "line 2: a count is missing"),
        ("n,shots,wrong\n#REF!,100,1\n", "line 2: the number of gates must be a number"),
        ("n,shots,wrong\n-,-,%\n0,200,1\n", "line 2: the number of gates must be a number"),
        ("n,shots,wrong\n0,100,=1+1\n", "line 2: wrong must be a number"),
        ('n,shots,wrong,note\n0,100,1,"oh\n2,100,1,\n', "line 2: a quote is opened and never closed"),
        ("n,shots,wrong,count_1\n0,100,1,2\n", "line 2: wrong is 1, but the count of outcome 1"),
        ("n,N,shots,wrong\n0,100,100,1\n", "line 1: the columns 'n' and 'N' are ambiguous"),
        ("n,shots,y\n0,100,0.1\n", "line 1: the columns are 'n', 'shots', 'y', but"),
        (csv_text() + csv_text(), "line 9: the header is repeated"),
        ("n,shots,wrong\n1,100,50\n", "the file has no shots at an even number of gates"),
        ("0,100,1\n2,100,1\n", "this is not QSQlab JSON Lines"),
        ("{} 1 9\nGxGy 1 9\n", "line 2: the circuit .* mixes gates"),
        (pygsti_text().replace("pi2", "pi"), "line 3: the gate is 'Gxpi'"),
        (pygsti_text() + "((Gxpi2:0)^99999)^99999 1 1\n", "line 9: .*more than the limit"),
        (pygsti_text() + "(Gxpi2:0 1 1\n", "line 9: .*never closed"),
        (pygsti_text().replace("0 count", "00 count"), "line 1: the column '00 count'"),
        (pygsti_text(SWAPPED), "line 2: the outcome labels look swapped"),
        ("", "the file is empty"),
        (b"PK\x03\x04abc", "the file is a zip archive or a workbook"),
        (b"\x89PNG\r\n\0\0\0IHDR", "line 2: binary data"),
        ("n" * 2**21, "line 1: longer than the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_fault_is_reported_with_file_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=rf"counts\.txt: {message}"):
        read(content)


def test_limits_on_size_and_records(read, monkeypatch):
    monkeypatch.setattr(_collect, "MAX_RECORDS", 5)
    with pytest.raises(InputError, match="line 7: a file may hold 5 records at most"):
        read(csv_text())
    with pytest.raises(InputError, match="line 1: a file may hold 5 records at most"):
        read('{"0": [0, 0, 0], "2": [9, 9, 9]}')
    with pytest.raises(InputError, match="a text file may hold 5,000,000 lines at most"):
        read("n,shots,wrong\n" + "0,1,0\n" * 5 * 10**6)
    monkeypatch.setattr(_files, "MAX_TEXT_BYTES", 2**20)
    with pytest.raises(InputError, match="a text file may hold 1 MiB at most"):
        read("\n" * (2**20 + 1))


def test_the_mainz_files_are_read_whole(mainz):
    for path in mainz.glob("*.jsonl"):
        raw = [json.loads(line) for line in path.read_text().splitlines()]
        wrong = [record["counts"].get("0" if record["amount_of_gates"] % 4 else "1", 0) for record in raw]
        counts = read_file(path)
        assert [record.wrong for record in counts.records] == wrong
        assert not counts.caveats


SENTENCES = [
    "We took 2000 shots at each length with one ion.\n",
    "The ion was dark at first, then 1 shot in 10 was wrong after n gates.\n",
    "More shots at each length tomorrow.\n",
]


@pytest.mark.parametrize("sentence", SENTENCES)
@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_title_may_mention_the_names_of_columns(tmp_path, sentence, delimiter):
    path = tmp_path / "counts.txt"
    path.write_text(sentence + csv_text().replace(",", delimiter))
    assert [(r.length, r.shots, r.wrong) for r in read_file(path).records] == EXPECTED


@pytest.mark.parametrize("sentence", SENTENCES)
def test_lab_notes_are_not_a_faulty_table(tmp_path, sentence):
    (tmp_path / "notes.txt").write_text(sentence)
    with pytest.raises(ForeignFile):
        read_file(tmp_path / "notes.txt")


def test_a_spaced_table_may_have_mostly_other_columns(tmp_path):
    path = tmp_path / "counts.dat"
    path.write_text(
        "# who why n B T shots wrong P\n- - gates G K counts counts W\n\nme x 2 4.1 295 100 3 1\n"
    )
    assert read_file(path).records == [CountRecord(2, 100, 3)]

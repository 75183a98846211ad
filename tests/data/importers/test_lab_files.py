"""Each kind of file that labs have gives the counts that were written into it."""

import json

import numpy as np
import pytest
from lab_files import LENGTHS, ONES, PHOTONS, TEXTS, ndscan, rows, write_artiq
from sample_runs import COUNTS, EXPECTED, csv_text, jsonl_text, pygsti_text, scan_run, write_hdf5

from qsq_core import CountRecord, InputError, analyze
from qsq_core.data.importers import Reading, read_all
from qsq_core.data.importers._circuits import MIXED, read_circuit
from qsq_core.data.record import ForeignFile
from qsq_core.theory.counts import pool

NAMED = {"lengths": "x", "counts": "y"}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.txt"
        if isinstance(content, dict):
            write_artiq(path, content)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_all(path, Reading(**options))

    return read


def pooled(counts):
    return [(n, *tally) for n, tally in pool(counts.records).items()]


def notes(counts):
    return " ".join(counts.warnings)


@pytest.mark.parametrize("kind", TEXTS)
def test_each_kind_of_text_however_it_was_saved(read, kind):
    text = TEXTS[kind]
    for content in (
        text,
        text.upper(),
        text.replace("\n", "\r\n").encode("utf-16"),
        ("Größe, Tag 2\n\n" + text.replace("\n", "\n\n")).encode("cp1252"),
    ):
        (counts,) = read(content)
        assert (pooled(counts), counts.caveats) == (EXPECTED, ())


@pytest.mark.parametrize(
    ("kind", "note"),
    [
        ("pyGSTi, no header", "old default order"),
        ("pyGSTi, rows never measured", "7 in all: 4 with no counts (first on line 9); 1 with mixed gates"),
        ("rows never measured", "Rows set aside: 3 with no counts"),
        ("probability", ""),
        ("counts and shots", "'counts' was taken to be of outcome 1"),
    ],
)
def test_what_was_assumed_or_set_aside_is_said(read, kind, note):
    said = notes(read(TEXTS[kind])[0])
    assert note in said and bool(said) == bool(note)


@pytest.mark.parametrize(
    ("text", "length", "gate", "qubit"),
    [
        ("{}@(Q1)", 0, "", "Q1"),
        ("GxGx(Gx)^4GxGxGx", 9, "Gx", ""),
        ("rho0((Gxpi2:Q0)^1000[Gxpi2:Q0]^2)^900000Mdefault@(Q0)", 901_800_000, "Gxpi2", "Q0"),
        ("Gxneg!0.5*Gxneg", 2, "Gxneg", ""),
        ("(GxGy)^0Gx", 1, "Gx", ""),
        ("Gx:0Gx:1", 2, MIXED, ""),
        ("Gx[]Gx", 3, MIXED, ""),
        ("Gu;0.1Gu;0.2", 2, MIXED, ""),
        ("GxIzGx", 3, MIXED, ""),
    ],
)
def test_circuits_are_measured(text, length, gate, qubit):
    assert read_circuit(text)[:3] == (length, gate, qubit)


def test_time_stamps_reach_the_drift_check(tmp_path):
    # The file is in the order of neither time nor rate, so only the times can line the bad blocks up.
    times = [10 * (index % 4 * 25 + index // 4) for index in range(100)]
    entries = (
        "".join(f" {t} {t}" for t in times),
        " 0 1" * 100,
        "".join(" 17 3" if t >= 750 else " 20 0" for t in times),
    )
    path = tmp_path / "series.txt"
    path.write_text("{{}}\ntimes:{}\noutcomes:{}\nrepetitions:{}\n".format(*entries))
    assert [record.time for record in read_all(path)[0].records] == times
    assert [check.rejected for check in analyze(path).checks if check.name == "drift"] == [True]


def test_rounded_probabilities_count_only_if_one_count_fits(read):
    (counts,) = read("n,p1,shots\n0,0.014,370\n2,0.986,370\n4,0.03,370\n")
    assert (pooled(counts), counts.caveats) == ([(0, 370, 5), (2, 370, 5), (4, 370, 11)], ())
    with pytest.raises(
        InputError, match=r"line 2: a probability of 0\.01 in 370 shots fits any count from 2 to 5"
    ):
        read("n,p1,shots\n0,0.01,370\n2,0.99,370\n")


def test_probabilities_that_may_be_rounded_never_certify(tmp_path):
    path = tmp_path / "coarse.csv"
    path.write_text(rows("n,p1,shots", lambda n, z, o: f"{n},{o / 2000:.2f},2000"))
    certificate = analyze(path)
    assert (certificate.status, [caveat.code for caveat in certificate.caveats]) == (
        "conditional",
        ["rounded"],
    )


def shots_text(header, cell):
    lines = (
        f"{n},{i},{cell(p)}\n" for n, row in zip(LENGTHS, PHOTONS, strict=True) for i, p in enumerate(row)
    )
    return header + "\n" + "".join(lines)


SWAPPED = [(n, ones, zeros) for n, zeros, ones in COUNTS]
PER_SHOT = {"x": np.repeat(LENGTHS, 2000), "y": PHOTONS.ravel()}
PADDED = np.pad(PHOTONS.astype(float), ((0, 1), (0, 5)), constant_values=np.nan)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (shots_text("n,shot,photons", int), {"threshold": 3}),
        (shots_text("n,shot,bright", lambda photons: int(photons >= 3)), {}),
        (
            shots_text("n,index,state", lambda photons: "dark" if photons >= 3 else "bright"),
            {"prepared": "bright"},
        ),
        (json.dumps(dict(zip(LENGTHS, PHOTONS.tolist(), strict=True))), {"threshold": 3}),
        (rows("n,bright,dark", lambda n, z, o: f"{n},{z},{o}"), {"prepared": "bright"}),
        (rows("n,shots,wrong", lambda n, z, o: f"{n},2000,{min(z, o)}"), {"prepared": "bright"}),
        (pygsti_text(SWAPPED), {"prepared": "bright"}),
        (jsonl_text(SWAPPED, ideal_probs={"1": 1}), {"prepared": "bright"}),
        (rows("x,y,n", lambda n, z, o: f"{n},{o},1"), NAMED | {"shots": "2000"}),
        (pygsti_text().replace("Gxpi2", "Gbb1"), {"gate": "Gbb1"}),
        ({"x": LENGTHS, "y": PHOTONS}, NAMED | {"threshold": 3}),
        ({"x": LENGTHS, "y": PHOTONS.T[:, :, None]}, NAMED | {"threshold": 3}),
        ({"x": [*LENGTHS, 300], "y": PADDED}, NAMED | {"threshold": 3}),
        ({"x": LENGTHS, "y": PHOTONS < 3}, NAMED | {"prepared": "bright"}),
        (PER_SHOT, NAMED | {"threshold": 3}),
        ({"x": LENGTHS, "y": ONES}, NAMED | {"shots": 2000}),
        ({"x": LENGTHS, "y": ONES, "scan.n_shots": 2000}, NAMED),
        ({"x": LENGTHS, "y": np.float32(ONES) / 2000, "z": [2000] * 7}, NAMED | {"shots": "z"}),
        ({"x": LENGTHS, "y": [counts[1:] for counts in COUNTS]}, NAMED),
        (ndscan({"n_gates": LENGTHS}, {"pmt": PHOTONS, "p": np.divide(ONES, 2000)}), {"threshold": 3}),
        (ndscan({"trains": PER_SHOT["x"]}, {"counts": PER_SHOT["y"]}), {"threshold": 3}),
        (ndscan({"n": LENGTHS}, {"cool": PHOTONS + 9, "pmt": PHOTONS}), {"threshold": 3, "counts": "pmt"}),
        (ndscan({"n": LENGTHS}, {"p": np.divide(ONES, 2000), "p_err": np.full(7, 0.1)}), {"shots": 2000}),
    ],
    ids=lambda value: str(list(value) if isinstance(value, dict) else value)[:25],
)
def test_options_say_what_a_file_does_not(read, content, options):
    (counts,) = read(content, **options)
    assert (pooled(counts), counts.caveats) == (EXPECTED, ())


def test_an_ndscan_scan_that_was_killed_keeps_its_points(read):
    (counts,) = read(ndscan({"n": [*LENGTHS, 300]}, {"pmt": PHOTONS}, completed=False), threshold=3)
    assert (pooled(counts), [caveat.code for caveat in counts.caveats]) == (EXPECTED, ["partial"])


def twice(name, first, second):
    """The sample, and then the sample with one more wrong outcome at each length."""
    body = (
        f"{n},{s},{w + more},{value}\n" for more, value in enumerate((first, second)) for n, s, w in EXPECTED
    )
    return f"n,shots,wrong,{name}\n" + "".join(body)


WORSE = [(n, shots, wrong + 1) for n, shots, wrong in EXPECTED]
WORSE_ONES = [shots - wrong if n % 4 else wrong for n, shots, wrong in WORSE]
BOTH = {"y": ONES + WORSE_ONES}


@pytest.mark.parametrize(
    ("content", "options", "labels"),
    [
        (twice("ion", 0, 1), {}, {"qubit": "1"}),
        (twice("Qubit ID", "a", "b"), {}, {"qubit": "b"}),
        (twice("gate", "X90", "-X90"), {}, {"gate": "-X90"}),
        (twice("rid", 7, 8), {}, {"run": "8"}),
        (twice("detuning (kHz)", 0, 1.5), {}, {"detuning (kHz)": "1.5"}),
        (twice("rfAmplitude", 0.4, 0.5), {}, {"rfAmplitude": "0.5"}),
        (twice("config", "plain", "BB1"), {}, {"config": "BB1"}),
        (twice("angle", 1.571, -1.571), {}, {"angle": "-1.5708"}),
        (
            rows(
                "## Columns = A 1 count, A count total, B 1 frequency, B count total",
                lambda n, z, o: f"Gx^{n} {o} 2000 {WORSE_ONES[LENGTHS.index(n)] / 2000} 2000",
            ),
            {},
            {"gate": "Gx", "data set": "B"},
        ),
        (
            json.dumps({"a": {"n": LENGTHS, "bright": ONES}, "b": {"n": LENGTHS, "bright": WORSE_ONES}}),
            {"shots": 2000},
            {"data set": "b"},
        ),
        ({"x": LENGTHS * 2, "ion": [0] * 7 + [1] * 7} | BOTH, NAMED | {"shots": 2000}, {"qubit": "1"}),
        (
            {"x": LENGTHS * 2, "gate": [b"Gx"] * 7 + [b"Gy"] * 7} | BOTH,
            NAMED | {"shots": 2000},
            {"gate": "Gy"},
        ),
        (ndscan({"u": [0.0] * 7 + [0.5] * 7, "n": LENGTHS * 2}, BOTH), {"shots": 2000}, {"u": "0.5"}),
    ],
    ids=lambda value: str(value)[:25],
)
def test_what_may_differ_is_never_pooled(read, content, options, labels):
    first, second = read(content, **options)
    assert (pooled(first), pooled(second), second.labels) == (EXPECTED, WORSE, labels)


def test_the_empty_circuit_counts_for_each_gate_of_its_own_qubit(read):
    text = "{}@(0) 0:9\n{}@(1) 0:8\nGx:0^2 1:7\nGy:0^2 1:6\nGx:1^2 1:5\n"
    found = {tuple(counts.labels.values()): [r.shots for r in counts.records] for counts in read(text)}
    assert found == {("Gx", "0"): [9, 7], ("Gy", "0"): [9, 6], ("Gx", "1"): [8, 5]}
    assert [counts.labels for counts in read(text, gate="rx", qubit=1)] == [{"gate": "Gx", "qubit": "1"}]


@pytest.mark.parametrize(
    "text",
    [
        jsonl_text(n=1, total=5, count=3, angle=90.0, success=True, metadata={"n_shots": 1}),
        "## T = 300\n" + rows("gate n dark bright", lambda n, z, o: f"Gx {n} {z} {o}"),
        pygsti_text().replace("\n(", "\n## T = 300\n(", 1),
        rows("n,shots,error,p,lengths,counts", lambda n, z, o: f"{n},2000,{min(z, o)},0.5,1,7"),
    ],
    ids=["QSQlab", "table of gates", "pyGSTi", "table"],
)
def test_remarks_and_spare_columns_do_not_displace_the_counts(read, text):
    (counts,) = read(text)
    assert pooled(counts) == EXPECTED


def test_one_value_in_two_spellings_is_one_setting(read):
    assert len(read(twice("ion", 1, "1.0"))) == len(read(twice("gate", "sx", "RX"))) == 1


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (twice("operator", "Ada", "Bo"), "operator"),
        (rows("n,dark,bright,power", lambda n, z, o: f"{n},{z},{o},1.{n}1"), "power"),
        (rows("## Columns = 0 count, 1 count", lambda n, z, o: f"Gx^{n} {z} {o} 0 {n}"), "column 5"),
        (jsonl_text(note="b").replace('"gate"', '"note": "a", "gate"', 1), "note"),
    ],
    ids=lambda value: value[:20],
)
def test_any_other_column_that_varies_is_named(read, content, name):
    (counts,) = read(content)
    assert f"Ignored, although it varies: {name!r}." in notes(counts)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (csv_text(SWAPPED), {}, "give --prepared bright"),
        (csv_text(), {"prepared": "bright"}, "leave out --prepared bright"),
        (csv_text(), {"gate": "Gx"}, "there is no gate 'Gx': the file names none"),
        (twice("ion", 0, 1), {"qubit": 2}, "there is no qubit '2': the file names '0', '1'"),
        (twice("ion", 0, 1) + "2,9,0,\n", {}, "line 16: the qubit is missing"),
        ("n,shots,wrong,ion\n" + "".join(f"0,9,0,{i}\n" for i in range(1001)), {}, "1,000 results at most"),
        ("n,shots,wrong\n0,9,0\n", {"shots": 5}, "--shots does not apply: 'shots' gives"),
        ("n,photons\n0,3\n", {}, "give --threshold"),
        ("n,photons,shots\n0,300,100\n", {"threshold": 3}, "must be those of a single shot"),
        ("n,p1\n0,0.1\n", {}, "a probability needs the number of shots"),
        ("n,p1,shots\n0,0.0123,100\n", {}, "not a whole number of counts"),
        ("n,p1,shots\n0,-0.01,100\n", {}, "must lie between 0 and 1"),
        ("{} 98 2\nGx^2 1 99\n", {}, "line 1: read as '1 count, count total': .* exceed"),
        ("## Lookup = d.txt\n{} 1 9\nS[a]^2 1 9\n", {}, "line 3: .* refers to a lookup file"),
        ("{}\ntimes: 0 1\noutcomes: 0\n", {}, "line 1: this circuit has 2 times, 1 outcomes"),
        ('{"0": {"0": 9}, "2.5": {"1": 9}}', {}, "key '2.5': the number of gates must be a whole number"),
        ('{"n": [0, 2], "shots": 9, "wrong": [1]}', {}, "'wrong' must have an entry for each of the 2"),
        ({"x": LENGTHS, "y": PHOTONS}, NAMED, "give --threshold"),
        ({"x": LENGTHS, "y": PHOTONS / 2}, NAMED | {"threshold": 3}, "negative or fractional"),
        ({"x": LENGTHS, "y": ONES}, NAMED | {"threshold": 3}, "one number for each length"),
        ({"x": LENGTHS, "y": np.zeros((7, 9, 2))}, NAMED | {"threshold": 3}, r"the shape \(7, 9, 2\)"),
        ({"n": LENGTHS, "y": PHOTONS}, NAMED, "no dataset of numbers called 'x'"),
        ({"n": LENGTHS, "y": PHOTONS, "threshold": 3}, {}, "--lengths n --counts y --threshold 3$"),
        (ndscan({"n": LENGTHS}, {"pmt": PHOTONS}), {}, r"data\.txt --threshold PHOTONS$"),
        (ndscan({"n": LENGTHS}, {"a": PHOTONS, "b": PHOTONS}), {"threshold": 3}, "channel_a.*channel_b"),
        ("0 100 1\n2 100 1\n", {}, "none of the first 200 lines is a header"),
    ],
    ids=lambda value: str(list(value) if isinstance(value, dict) else value)[:25],
)
def test_data_that_cannot_be_read_are_a_fault_with_a_cause(read, content, options, message):
    with pytest.raises(InputError, match=message) as raised:
        read(content, **options)
    assert not isinstance(raised.value, ForeignFile)


@pytest.mark.parametrize(
    "content",
    [
        {"frequency": np.arange(7) * 1e6, "counts": PHOTONS},
        ndscan({"pulse_time": np.arange(7) * 1e-6}, {"pmt": PHOTONS}),
        '{"fidelity_lower_bound": null, "shots": 9, "signal": [{"length": 0, "error": 0.01}]}',
        "{}\nGx\nGxGx\n",
    ],
    ids=["scan", "ndscan", "our JSON", "circuit list"],
)
def test_other_files_in_a_lab_are_foreign(read, content):
    with pytest.raises(ForeignFile):
        read(content, threshold=3)


def test_the_options_are_keywords_of_analyze(tmp_path):
    path = write_artiq(tmp_path / "scan.h5", {"x": LENGTHS, "y": 3 - PHOTONS})
    found = analyze(path, lengths="x", counts="y", threshold=1, prepared="bright")
    assert found == analyze(CountRecord(*counts) for counts in EXPECTED)
    with pytest.raises(InputError, match="--prepared does not apply"):
        analyze(write_hdf5(tmp_path / "run.h5", scan_run()), prepared="bright")
    with pytest.raises(InputError, match="prepared must be 'bright' or 'dark'"):
        analyze(path, prepared=1)

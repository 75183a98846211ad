"""Files get no certificate that they have not earned, and are refused for the true cause."""

import json
import re

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from lab_files import ndscan, write_artiq
from sample_runs import COUNTS, csv_text, planned_run, word_run, write_hdf5

from qsq_core import CountRecord, InputError, analyze
from qsq_core.cli import _export, main
from qsq_core.data.importers import read_all

ERROR = 3e-4
POWERS = (0, 2, 4, 16, 64, 256, 1024)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content):
    if not isinstance(content, str):
        return write_artiq("data.h5", content)
    with open("data.txt", "w", encoding="utf-8") as file:
        file.write(content)
    return "data.txt"


def qsq(*words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


def survivors(lengths=POWERS):
    """The length, the sequence and the survivors of 1,000 shots."""
    random = np.random.default_rng(1)
    chances = {n: (1 + 0.99 * (1 - 2 * ERROR) ** n) / 2 for n in lengths}
    return [(n, index, int(random.binomial(1000, chances[n]))) for n in lengths for index in range(4)]


def table(header, row, rows=None):
    return "\n".join([header, *(row(*cells) for cells in rows or survivors())]) + "\n"


def scan(axis, channel, value):
    lengths, indices, counts = np.array(survivors()).T
    return ndscan({axis: lengths, "seed": indices}, {channel: value(counts)})


NUMBERED = table("length,sequence,shots,successes", lambda n, i, k: f"{n},{i},1000,{k}")
BENCHMARKS = {
    "numbered sequences": (NUMBERED, {}),
    "a title": (table("RB of ion 1\nn;shots;errors", lambda n, i, k: f"{n};1000;{1000 - k}"), {}),
    "Cliffords in pairs": (
        table(
            "Number of Cliffords,gates,shots,right",
            lambda n, i, k: f"{n},{2 * n},1000,{k}",
            survivors((0, 2, 4, 900, 902)),
        ),
        {},
    ),
    "no flip at 2": (table("n,count_0,count_1", lambda n, i, k: f"{n},{k},{1000 - k}"), {}),
    "prepared bright": (table("n,count_1,count_0", lambda n, i, k: f"{n},{k},{1000 - k}"), {}),
    "odd lengths": (
        table("depth,shots,right", lambda n, i, k: f"{n},1000,{k}", survivors((1, 51, 401, 1001))),
        {},
    ),
    "mean probabilities": (table("length,survival", lambda n, i, k: f"{n},{k / 1000.3:.5f}"), {}),
    "per cent": (table("length,shots,survival (%)", lambda n, i, k: f"{n},1000,{k / 10}"), {}),
    "said by the user": (
        table("n,shots,wrong", lambda n, i, k: f"{n},1000,{1000 - k}"),
        {"sequences": "benchmarking"},
    ),
    "Qiskit": (
        json.dumps([{"counts": {"0": k, "1": 1000 - k}, "metadata": {"xval": n}} for n, _, k in survivors()]),
        {},
    ),
    "ndscan, photons": (
        scan("sequence_length", "counts", lambda k: 9 * (np.arange(1000) * 7 % 1000 >= k[:, None])),
        {"threshold": 3},
    ),
    "ndscan, survival": (scan("num_cliffords", "p_survival", lambda k: k / 1000), {}),
}


@pytest.mark.parametrize("name", BENCHMARKS)
def test_benchmarking_gets_an_estimate_and_no_certificate(name):
    content, options = BENCHMARKS[name]
    with pytest.raises(
        InputError, match=r"randomised benchmarking.*no certificate.*CertifyGateSet"
    ) as refusal:
        analyze(saved(content), **options)
    (estimate,) = re.findall(r"an estimate, not a bound\): about (\S+e-\d)", str(refusal.value))
    assert float(estimate) == pytest.approx(ERROR, rel=0.1)


def random_circuits(gates):
    random = np.random.default_rng(2)
    rows = [f"{''.join(random.choice(gates, n))} 95 5" for n in (3, 9, 50, 200) for _ in range(5)]
    return "\n".join(["## Columns = 0 count, 1 count", "{} 999 1", "GxGx 2 998", "GxGxGxGx 998 2", *rows, ""])


BY_SEQUENCE = {"2": {"0": 100, "1": 99, "2": 100}, "256": {"0": 94, "1": 99, "2": 98}}


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"shots": 100, "survival": {"0": BY_SEQUENCE, "1": BY_SEQUENCE}}),
        random_circuits(["Gx", "Gy"]),
        random_circuits([f"Gc{index}" for index in range(24)]),
        "n,gate,shots,wrong\n2,Clifford,100,1\n",
        scan("num_cliffords", "counts", lambda k: k),
    ],
    ids=range(5),
)
def test_other_forms_of_benchmarking_are_named(content):
    with pytest.raises(InputError, match=r"randomised benchmarking.*CertifyGateSet"):
        analyze(saved(content))


def test_an_error_names_no_key_that_the_file_lacks():
    with pytest.raises(InputError, match="'2' has the outcome '2'"):
        analyze(saved(json.dumps(BY_SEQUENCE)))
    with pytest.raises(InputError, match="holds no counts"):
        analyze(saved(json.dumps({"0": BY_SEQUENCE})))


def test_each_ion_has_its_estimate_and_trains_beside_them_are_certified():
    rows = [(ion, n, k) for ion in "ab" for n, _, k in survivors()]
    text = table("ion,n,count_0,count_1", lambda ion, n, k: f"{ion},{n},{k},{1000 - k}", rows)
    with pytest.raises(InputError, match=r"e-4 for qubit a; about \S+ for qubit b"):
        read_all(saved(text))
    (train,) = read_all(saved(text + "".join(f"c,{n},{zeros},{ones}\n" for n, zeros, ones in COUNTS)))
    assert sum(record.shots for record in train.records) == 14_000
    assert "56 that look like randomised benchmarking" in train.warnings[0]


@pytest.mark.filterwarnings("ignore:.*Ignored, although it varies")
@pytest.mark.parametrize(
    ("content", "options"),
    [
        (NUMBERED, {"sequences": "trains"}),
        (random_circuits(["Gx", "Gy"]), {"sequences": "trains", "gate": "Gx"}),
        (random_circuits(["Gx", "Gy"]) + "Gx^100 980 20\n", {"gate": "Gx"}),
        (table("n,seed,shots,wrong", lambda n, i, k: f"{n},7,1000,{1000 - k}"), {}),
        (table("n,sequence,gate,shots,right", lambda n, i, k: f"{n},{i},X90,1000,{k}"), {}),
        (
            table(
                "RB\nn,sequence,shots,right",
                lambda n, i, k: f"{n},{i},1000,{k}",
                survivors((0, 2, 4, 50, 52)),
            ),
            {},
        ),
        (table("RB\nn,seq,shots,survival", lambda n, i, k: f"{n},{i},1000,{1000 - k if n % 4 else k}"), {}),
    ],
    ids=["option", "option, pyGSTi", "long train", "one seed", "named gate", "pairs", "flips"],
)
def test_trains_are_not_mistaken_for_benchmarking(content, options):
    assert analyze(saved(content), **options).fidelity_lower_bound > 0.97


def test_a_gate_that_does_nothing_is_not_benchmarking():
    text = table("n,count_0,count_1", lambda n, i, k: f"{n},{995 - i},{5 + i}")
    assert analyze(saved(text)).status == "not_certified"


def logged(sizes, rate, seed, cumulative=True):
    """The length, shots and wrong outcomes of each row, one pass over the lengths after another."""
    random, lengths = np.random.default_rng(seed), [n for n, _, _ in COUNTS]
    shots = np.outer(sizes, np.ones(len(lengths), int))
    wrong = random.binomial(shots, rate * (1 + np.array(lengths) / 50))
    shots, wrong = (np.cumsum(values, axis=0) if cumulative else values for values in (shots, wrong))
    return list(zip(lengths * len(sizes), shots.ravel().tolist(), wrong.ravel().tolist(), strict=True))


def counted(rows):
    return saved(table("n,shots,wrong", lambda *cells: ",".join(map(str, cells)), rows))


@pytest.mark.parametrize(
    ("sizes", "rate", "order"),
    [
        ([200] * 10, 0.005, 1),
        ([200, 197, 200, 60], 0, 1),
        ([500] * 3, 0.01, -1),
        ([500, 500, 1000, 2000, 300], 0.02, 1),
    ],
)
def test_running_totals_earn_only_what_their_last_rows_do(sizes, rate, order):
    rows = logged(sizes, rate, seed=1)
    found, earned = analyze(counted(rows[::order])), analyze([CountRecord(*row) for row in rows[-7:]])
    assert (found.shots, found.fidelity_lower_bound) == (earned.shots, earned.fidelity_lower_bound)
    assert found.status == "conditional"
    assert ["running totals" in caveat.message for caveat in found.caveats if caveat.code == "suspect"] == [
        True
    ]


def test_totals_may_run_over_all_lengths():
    rows = np.array(logged([2000], 0.005, seed=1))
    rows[:, 1:] = rows[:, 1:].cumsum(axis=0)
    found = analyze(counted(rows.tolist()))
    assert (found.status, found.shots) == ("conditional", 14_000)


@pytest.mark.parametrize(
    ("sizes", "rate"),
    [([100, 400, 1600], 0.02), ([100, 200, 400], 0), ([200, 200, 200], 0), ([500, 1000], 0.01)],
)
def test_fresh_shots_in_growing_blocks_are_not_totals(sizes, rate):
    for seed in range(30):
        (counts,) = read_all(counted(logged(sizes, rate, seed, cumulative=False)))
        assert not counts.caveats


@pytest.mark.parametrize(
    ("options", "lacking"),
    [({}, ["0, 4, 6, 8"]), ({"ell": 128}, ["130", "0, 4, 6, 8"]), ({"method": "paper"}, ["0, 4"])],
)
def test_only_lengths_that_the_data_lack_are_named(options, lacking):
    found = analyze([CountRecord(n, 1000, 5) for n in (2, 128, 1024)], **options)
    assert (
        re.findall(r"n = ([\d, ]+), which", " ".join(caveat.message for caveat in found.caveats)) == lacking
    )


@pytest.mark.parametrize(
    "how", [{"mode": "r"}, {"mode": "r+"}, {"locking": True}, {"locking": "best-effort"}]
)
def test_a_file_that_h5py_has_open_is_read(how):
    path = write_hdf5("run.h5", planned_run(shots=500))
    closed = analyze(path)
    with h5py.File(path, **how) as looking:
        assert analyze(path) == closed
        assert "qsq.run" in looking["datasets"]


@pytest.mark.parametrize("out", ["words.csv", "words.jsonl"])
def test_an_export_of_words_points_to_the_results_file(out):
    qsq("export", write_hdf5("run.h5", word_run(shots=300)), out)
    with pytest.raises(InputError, match=r"export of random words.*results file"):
        analyze(out, lengths="letters")


def test_a_failed_export_leaves_nothing_in_the_way(tmp_path, monkeypatch):
    def fill_the_disk(groups, file):
        file.write("n,shots")
        raise OSError(28, "No space left on device")

    source = saved(csv_text())
    with monkeypatch.context() as patch:
        patch.setitem(_export._WRITERS, ".csv", fill_the_disk)
        assert "out.csv: cannot be written: No space left" in qsq("export", source, "out.csv").output
    assert [path.name for path in tmp_path.iterdir()] == [source]
    assert qsq("export", source, "out.csv").exit_code == 0
    assert analyze("out.csv") == analyze(source)

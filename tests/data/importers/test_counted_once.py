"""Each shot counts once, for its own gate, and only if it was measured.

The files in `faulty` are simulated. The real ndscan wrote those with its datasets.
"""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from lab_files import LENGTHS, ndscan, write_artiq

from qsq_core import InputError
from qsq_core.cli import _analyze, main
from qsq_core.data.importers import Reading, _collect, read_all
from qsq_core.data.record import _hdf5

FAULTY = Path(__file__).with_name("faulty")
NAMED = "--lengths n_gates --counts counts --threshold 5"
HEADER = "## Columns = 0 count, 1 count\n"
XY = {"lengths": "x", "counts": "y"}


def qsq(words):
    name, *options = words.split()
    done = CliRunner().invoke(
        main, ["analyze", str(FAULTY / name), *options, "--json"], catch_exceptions=False
    )
    return done, [json.loads(line) for line in done.output.splitlines() if line.startswith("{")]


@pytest.fixture
def read(tmp_path):
    def read(content, master=False, **options):
        path = tmp_path / "data.txt"
        if isinstance(content, str):
            path.write_text(content)
        else:
            with h5py.File(write_artiq(path, content), "a") as file:
                file.update({"rid": 7} if master else {})
        return read_all(path, Reading(**options))

    return read


def photons(lengths=LENGTHS, shots=300, floor=0.01, background=0.1, seed=0):
    random, n = np.random.default_rng(seed), np.array(lengths)[:, None]
    wrong = random.random((len(n), shots)) < floor * (1 + n / 50)
    return random.poisson(np.where(wrong != (n % 4 > 0), 25, background))


def total(counts):
    return sum(record.shots for record in counts.records)


def doubt(counts):
    return " ".join(caveat.message for caveat in counts.caveats if caveat.code == "suspect")


@pytest.mark.parametrize(
    ("words", "shots", "bound", "caveats"),
    [
        ("doubled_ndscan.h5 --threshold 5", 3600, 0.93655, []),
        ("slash_keys.h5 --lengths train/n_gates --counts train/counts --threshold 5", 4200, None, []),
        (f"archive_lengths.h5 {NAMED}", 4200, None, []),
        ("killed_ndscan.h5 --threshold 5", 6800, None, ["partial"]),
        ("num_bright.h5 --shots 400", 43_200, 0.99893, []),
        ("spectator.txt", 14_000, 0.99857, []),
    ],
)
def test_files_that_give_one_certificate(words, shots, bound, caveats):
    _, (result,) = qsq(words)
    assert (result["status"], result["shots"]) == ("certified", shots)
    assert [caveat["code"] for caveat in result["caveats"]] == caveats
    assert bound is None or bound <= result["fidelity_lower_bound"] < bound + 1e-5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("subscan.h5 --threshold 5", "scan_axis_0' belongs to a subscan"),
        ("subscan.h5 --threshold 5 --counts scan_axis_0", "belongs to a subscan"),
        ("slash_keys.h5", "--lengths train/n_gates --counts train/counts --threshold PHOTONS$"),
        ("num_bright.h5", r"num_bright\.h5 --shots N$"),
        ("num_bright.h5 --threshold 5", "give --shots and no --threshold"),
        ("unfilled.txt", "has no counts"),
        ("no_rows.csv", "has no counts"),
    ],
)
def test_files_that_are_refused_with_their_cause(words, message):
    done, _ = qsq(words)
    assert done.exit_code == 2 and re.search(message, done.output)


def test_axes_of_one_name_are_told_apart_by_their_paths():
    _, results = qsq("same_name_axes.h5 --threshold 5")
    found = {(r["settings"]["red/amplitude"], r["settings"]["blue/amplitude"]): r["shots"] for r in results}
    assert found == {(red, blue): 3600 for red in ("0.5", "0.6") for blue in ("0.4", "0.5")}


def test_a_half_filled_array_is_not_certified():
    _, (result,) = qsq(f"zero_filled.h5 {NAMED}")
    assert result["status"] == "conditional" and "zeros" in result["caveats"][0]["message"]


def test_a_large_array_is_never_read_whole(monkeypatch):
    sizes, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *a: sizes.append((v := read(*a)).nbytes) or v)
    _, (result,) = qsq(f"large_float.h5 {NAMED}")
    assert result["shots"] == 8 * 10**7 and max(sizes) < 4e7


@pytest.mark.parametrize("layout", [lambda a: a, np.transpose, lambda a: a[:, None, :] * 1.0])
def test_slabs_join_up(read, monkeypatch, layout):
    monkeypatch.setattr(_hdf5, "_SLAB_ENTRIES", 77)
    (counts,) = read({"x": LENGTHS, "y": layout(photons() * 100)}, threshold=500, **XY)
    assert [r.wrong for r in counts.records] == [
        ((row >= 5) != (n % 4 > 0)).sum() for n, row in zip(LENGTHS, photons(), strict=True)
    ]


def test_limits_and_a_lack_of_memory_give_a_message(read, monkeypatch):
    monkeypatch.setattr(_collect, "MAX_IMPORTED_BLOCKS", 3)
    with pytest.raises(InputError, match="3 blocks of shots at most"):
        read("n,shots,wrong\n" + "0,9,0\n" * 4)
    monkeypatch.setattr(_analyze, "analyze_all", lambda *_: np.empty(2**60, np.uint8))
    done, _ = qsq("spectator.txt")
    assert done.exit_code == 2 and "not enough free memory" in done.output


@pytest.mark.parametrize("floor", [0.01, 0])
def test_the_copies_of_artiq_run_are_left_out_even_if_they_are_all_zeros(read, floor):
    ones = (photons(floor=floor, background=0) >= 5).sum(axis=1)
    appended = {"x": np.repeat(LENGTHS, 2), "y": np.repeat(ones, 2)}
    (counts,) = read(appended, shots=300, **XY)
    assert (total(counts), counts.caveats, "artiq_run" in counts.warnings[-1]) == (2100, (), True)
    # A master makes no copies, so there only the odds can speak against the repeats.
    (counts,) = read(appended, master=True, shots=300, **XY)
    assert (total(counts), bool(doubt(counts))) == (4200, floor > 0)


def test_pairs_that_differ_in_any_dataset_are_no_copies(read):
    content = {"x": np.repeat(LENGTHS, 2), "y": np.repeat([0, 9, 0, 9, 0, 0, 9], 2), "ion": [0, 1] * 7}
    assert list(map(total, read(content, shots=9, **XY))) == [63, 63]


def test_copies_in_one_dataset_alone_are_named(read):
    with pytest.raises(InputError, match="artiq_run stores each entry"):
        read({"x": LENGTHS, "y": np.repeat(photons(), 2, axis=0)}, threshold=5, **XY)


@pytest.mark.parametrize(
    ("axis", "other", "channel"), [(13, 13, 15), (15, 13, 15), (14, 13, 15), (13, 13, 14)]
)
def test_a_doubled_scan_that_was_cut_off_between_its_datasets(read, axis, other, channel):
    lengths, settings = [0, 2, 4, 6] * 2, [1.5] * 4 + [2.5] * 4
    n, u, pmt = (np.repeat(values, 2, axis=0)[1:] for values in (lengths, settings, photons(lengths)))
    content = ndscan({"n": n[:axis], "u": u[:other]}, {"pmt": pmt[:channel]}, completed=False)
    assert [(total(counts), doubt(counts)) for counts in read(content, threshold=5)] == [
        (1200, ""),
        (900, ""),
    ]


def test_a_finished_scan_with_a_missing_result_is_refused(read):
    with pytest.raises(InputError, match="has the shape"):
        read(ndscan({"n": [*LENGTHS, 300]}, {"pmt": photons()}), lengths="n", counts="pmt", threshold=5)


def table(shots):
    return [
        f"Gx^{n} {(row < 5).sum()} {(row >= 5).sum()}\n" for n, row in zip(LENGTHS * 9, shots, strict=False)
    ]


@pytest.mark.parametrize(
    "copied",
    [
        lambda rows: rows * 2,
        lambda rows: sorted(rows * 2),
        lambda rows: rows[:3] + rows[:5] + rows,
        lambda rows: rows + rows[::-1],
    ],
    ids=["joined", "sorted", "stages", "reversed"],
)
def test_copied_rows_of_counts_are_suspect(read, copied):
    assert "remove the copies" in doubt(*read(HEADER + "".join(copied(table(photons(shots=3000))))))


def test_among_many_small_blocks_a_copy_shows_in_their_order(read):
    rows = "".join(table(photons(LENGTHS * 9, 200, floor=0.02)))
    assert not doubt(*read(HEADER + rows)) and doubt(*read(HEADER + rows * 2))


def test_one_copied_row_of_photons_is_enough(read):
    shots = photons(floor=0)
    (counts,) = read({"x": [*LENGTHS, 4], "y": [*shots, shots[2]]}, threshold=5, **XY)
    assert "entry 7" in doubt(counts)


@pytest.mark.parametrize("copied", [lambda rows: rows * 2, lambda rows: np.repeat(rows, 2)])
def test_copied_single_shots_are_suspect(read, copied):
    rows = [f"{n},{k}\n" for n, row in zip(LENGTHS, photons(shots=111), strict=True) for k in row]
    assert not doubt(*read("n,photons\n" + "".join(rows), threshold=5))
    assert "remove the copies" in doubt(*read("n,photons\n" + "".join(copied(rows)), threshold=5))


@pytest.mark.parametrize(("floor", "background"), [(0, 0), (0, 0.1), (1e-3, 0), (0.02, 0.1)])
def test_honest_repeats_and_zeros_raise_no_doubt(read, floor, background):
    for seed in range(3):
        shots = photons(LENGTHS * 9, 100, floor, background, seed)
        assert not doubt(*read(HEADER + "".join(table(shots))))
        assert not doubt(*read({"x": LENGTHS * 9, "y": shots}, threshold=5, **XY))
        assert not doubt(*read({"x": LENGTHS * 9, "y": (shots >= 5).sum(axis=1)}, shots=100, **XY))


def zeroed(values, place):
    values = np.array(values)
    values[place] = 0
    return values


SHOTS = photons(shots=1500, floor=0.03)


@pytest.mark.parametrize(
    ("lengths", "counts", "options"),
    [
        (LENGTHS, zeroed(SHOTS, np.s_[5:]), {"threshold": 5}),
        (LENGTHS, zeroed(SHOTS, 0), {"threshold": 5}),
        (LENGTHS, zeroed(SHOTS, np.s_[6, 1400:]), {"threshold": 5}),
        (zeroed(LENGTHS, np.s_[5:]), zeroed(SHOTS, np.s_[5:]), {"threshold": 5}),
        (LENGTHS, zeroed(SHOTS >= 5, np.s_[:, 1000:]), {}),
        (LENGTHS, zeroed((SHOTS >= 5).sum(axis=1), np.s_[5:]), {"shots": 1500}),
        (LENGTHS, zeroed([15, 1485, 16, 1484, 1, 1, 1], np.s_[4:]), {"shots": 1500}),
        (np.tile(LENGTHS, 200), zeroed(SHOTS[:, :200].T.ravel(), np.s_[1000:]), {"threshold": 5}),
    ],
    ids=[
        "last rows",
        "first row",
        "within a row",
        "lengths too",
        "outcomes",
        "counts",
        "few errors",
        "single shots",
    ],
)
def test_zeros_that_were_never_measured_are_suspect(read, lengths, counts, options):
    assert "never measured" in doubt(*read({"x": lengths, "y": counts}, **options, **XY))


def test_the_archive_never_displaces_what_the_experiment_wrote(tmp_path):
    path = write_artiq(tmp_path / "run.h5", {"x": [0, 2], "y": [1, 99], "n_shots": 100})
    with h5py.File(path, "a") as file:
        file.create_group("archive").update({"y": [0, 100], "rabi.shots": 500, "qsq.schema": 2})
    (counts,) = read_all(path, Reading(**XY))
    assert [(record.shots, record.wrong) for record in counts.records] == [(100, 1), (100, 1)]


def test_a_subscan_that_is_the_whole_run_is_read_with_all_its_axes(read):
    spec = {"axes": [{"param": {"fqn": f"lab.Train.{name}"}} for name in ("n_gates", "u")]}
    point = {"axis_0": LENGTHS * 2, "axis_1": [0.5] * 7 + [0.6] * 7, "channel_pmt": photons(LENGTHS * 2)}
    content = {f"ndscan.rid_0.point.scan_{key}": v for key, v in (point | {"spec": json.dumps(spec)}).items()}
    assert [counts.labels for counts in read(content, threshold=5)] == [{"u": "0.5"}, {"u": "0.6"}]


def test_outcomes_are_not_advised_a_threshold(read):
    with pytest.raises(InputError, match=r"--lengths n --counts y$"):
        read({"n": LENGTHS, "y": photons() >= 5})


def test_an_empty_circuit_of_two_driven_qubits_counts_for_neither(read):
    found = read("{}@(0,1) 0:9\nGx:0^2@(0,1) 1:7\nGx:1^2@(0,1) 1:5\n")
    assert list(map(total, found)) == [7, 5] and "which qubit was measured" in found[0].warnings[0]

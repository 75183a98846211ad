import json
from dataclasses import asdict, fields, replace

import h5py
import numpy as np
import pytest
from sample_runs import block, run, write_hdf5

from qsq_core import InputError
from qsq_core.data.record import (
    Block,
    CertifiedStage,
    ForeignFile,
    Preparation,
    from_datasets,
    read_hdf5,
    to_datasets,
)
from qsq_core.theory.circuits import RamseyPair
from qsq_core.theory.counts import Budget, Claim, Options, Round

CERTIFICATION = CertifiedStage(
    stage="certify",
    options=Options(method="paper", confidence=0.999, j=3, target_fidelity=0.99),
    budget=Budget(shots=500, max_time=60.0, shot_time=3e-3),
    rounds=(Round("scout", {0: 3, 2: 2}, (Claim(0, 0.0, 0.5),)),),
    certificate={"status": "not_certified"},
    true_fidelity=0.9995,
)
RUN = run(
    rid=17,
    blocks=[
        block([0, 70_000, 2], presence=np.array([30, 25, 0]), retries=2, suspect=True),
        block([], stage="Ramsey π", circuit=RamseyPair(1e-4, 0.25)),
        block([255, 256], length=999_999, round=3, preparation=Preparation.BRIGHT),
    ],
    certifications=(CERTIFICATION,),
    settings={"pi2_time": 5e-6},
    units={"pi2_time": "s"},
    arguments={"note": "größer\0als"},
    seed=2**70,
    versions={"artiq": "8.0"},
    simulation={"true_fidelity": None},
    ending="failed",
    ending_message="the ion was lost",
    extras={"sweep": [1, {"a": None}]},
)


def described(blocks):
    return [{f.name: np.asarray(getattr(b, f.name)).tolist() for f in fields(Block)} for b in blocks]


def test_a_file_gives_back_every_field(tmp_path):
    stored = read_hdf5(write_hdf5(tmp_path / "run.h5", RUN))
    assert described(stored.blocks) == described(RUN.blocks)
    assert replace(stored, blocks=()) == replace(RUN, blocks=())
    assert described([stored.blocks[-1], *stored.blocks[:1]]) == described([RUN.blocks[2], RUN.blocks[0]])


def test_a_run_without_blocks_can_be_stored(tmp_path):
    assert len(read_hdf5(write_hdf5(tmp_path / "run.h5", run())).blocks) == 0


def test_blocks_survive_across_the_chunks_that_they_are_read_in():
    blocks = [block([index % 50] * (index % 3), length=index) for index in range(4200)]
    stored = from_datasets(to_datasets(run(blocks=blocks)).__getitem__)
    assert [(b.length, b.photons.tolist()) for b in stored.blocks] == [
        (b.length, b.photons.tolist()) for b in blocks
    ]


def test_ordinary_counts_take_one_byte_each_and_do_not_wrap_around():
    datasets = to_datasets(run(blocks=[block([200, 0])]))
    assert datasets["qsq.shot.photons"].itemsize == 1
    assert (from_datasets(datasets.__getitem__).blocks[0].photons - 201).tolist() == [-1, -201]


def test_odd_values_do_not_cost_the_run():
    odd = {"nan": float("nan"), "array": np.arange(2), "scalar": np.float32(0.5), "object": range(3), 4: True}
    header = json.loads(to_datasets(run(arguments=odd))["qsq.run"], parse_constant=pytest.fail)
    assert header["arguments"] == {
        "nan": None,
        "array": [0, 1],
        "scalar": 0.5,
        "object": "range(0, 3)",
        "4": True,
    }


def test_the_header_alone_is_read_without_the_shots(tmp_path):
    path = write_hdf5(tmp_path / "run.h5", RUN, **{"qsq.shot.photons": None})
    assert read_hdf5(path, blocks=False).extras == RUN.extras


def test_keys_from_later_releases_are_ignored(tmp_path):
    header = json.loads(to_datasets(RUN)["qsq.run"]) | {"weather": "fine"}
    header["certifications"][0]["options"]["later"] = 1
    path = write_hdf5(
        tmp_path / "run.h5", RUN, **{"qsq.run": json.dumps(header), "qsq.block.later": [1, 2, 3]}
    )
    assert asdict(read_hdf5(path).certifications[0].options) == asdict(CERTIFICATION.options)


def test_pyon_is_never_evaluated(tmp_path):
    path = write_hdf5(tmp_path / "run.h5", RUN)
    with h5py.File(path, "a") as file:
        file["expid"] = f"open({str(tmp_path / 'evaluated')!r}, 'w')"
    assert read_hdf5(path).rid == 17
    assert not (tmp_path / "evaluated").exists()


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("qsq.schema", 5, "schema 5, newer than schema 4.*upgrade"),
        ("qsq.schema", "one", "schema version must be a finite number"),
        ("qsq.run", None, "dataset qsq.run is missing"),
        ("qsq.run", "{'experiment': 1}", "dataset qsq.run: not valid JSON"),
        ("qsq.run", "{}", "dataset qsq.run: 'ending' is missing"),
        ("qsq.block.length", [0, 2], "'length' has 2 entries for 3 blocks"),
        ("qsq.block.length", [0, -2, 4], "length of block 1 has the impossible value -2"),
        ("qsq.block.stage", [0, 1, 2], "stage of block 2"),
        ("qsq.block.start", [0, np.nan, 0], "start of block 1"),
        ("qsq.shot.photons", [1, 2, 3, 4], "'photons' has 4 entries for 5 shots"),
        ("qsq.shot.photons", [1, 2, 3, -4, 5], "photons of shot 3"),
        ("qsq.shot.photons", [1, 2, 3, 4.5, 5], "qsq.shot.photons must be a flat array of whole numbers"),
        ("qsq.shot.presence", h5py.SoftLink("/datasets/qsq.shot.photons"), "qsq.shot.presence is missing"),
    ],
)
def test_a_bad_dataset_is_named(tmp_path, key, value, cause):
    with pytest.raises(InputError, match=f"run.h5: .*{cause}"):
        read_hdf5(write_hdf5(tmp_path / "run.h5", RUN, **{key: value}))


def test_a_huge_dataset_is_refused_before_it_is_read(tmp_path):
    path = write_hdf5(tmp_path / "run.h5", RUN, **{"qsq.shot.photons": None})
    with h5py.File(path, "a") as file:
        file["datasets"].create_dataset("qsq.shot.photons", (10**13,), "u1", chunks=(1024,))
    with pytest.raises(InputError, match="the limit is 200,000,000"):
        read_hdf5(path)


def test_a_truncated_file_says_so(tmp_path):
    path = write_hdf5(tmp_path / "run.h5", RUN)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"run\.h5: the HDF5 file is truncated after 5,000 bytes"):
        read_hdf5(path)


def test_foreign_files_are_told_from_damaged_ones(tmp_path):
    with pytest.raises(ForeignFile, match="another experiment"):
        read_hdf5(write_hdf5(tmp_path / "other.h5", RUN, **{"qsq.schema": None}))
    with h5py.File(tmp_path / "camera.h5", "w") as file:
        file["image"] = np.zeros((2, 2))
    with pytest.raises(ForeignFile, match="not an ARTIQ result"):
        read_hdf5(tmp_path / "camera.h5")

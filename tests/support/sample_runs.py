"""Small simulated runs and count files for tests of storage, analysis and reports."""

import json
import math
from contextlib import suppress

import h5py
import numpy as np

from qsq_core.data.record import Block, CertifiedStage, Run, to_datasets
from qsq_core.theory.circuits import Train, WordDraw
from qsq_core.theory.counts import Budget, Options, Round
from qsq_core.theory.methods import plan
from qsq_core.theory.planning import next_round

START = 1_750_000_000.0

# n, count of outcome 0, count of outcome 1
COUNTS = [
    (0, 1988, 12),
    (2, 9, 1991),
    (4, 1981, 19),
    (6, 17, 1983),
    (8, 1979, 21),
    (200, 1810, 190),
    (202, 204, 1796),
]
EXPECTED = [
    (0, 2000, 12),
    (2, 2000, 9),
    (4, 2000, 19),
    (6, 2000, 17),
    (8, 2000, 21),
    (200, 2000, 190),
    (202, 2000, 204),
]


def jsonl_text(counts=COUNTS, **changes):
    """QSQlab records; `changes` replace keys of the third."""
    records = [
        {
            "counts": {"0": zeros, "1": ones},
            "amount_of_gates": n,
            "gate": "rx",
            "angles": {"theta": math.pi / 2, "phi": None, "lam": None},
            "backend": "Trap",
            "unix_time": START + 20.25 * index,
        }
        | (changes if index == 2 else {})
        for index, (n, zeros, ones) in enumerate(counts)
    ]
    return "".join(json.dumps(record) + "\n" for record in records)


def csv_text(counts=COUNTS):
    return "n,count_0,count_1\n" + "".join(f"{n},{zeros},{ones}\n" for n, zeros, ones in counts)


def pygsti_text(counts=COUNTS):
    rows = (f"{f'(Gxpi2:0)^{n}' if n else '{}'}@(0)  {zeros}  {ones}\n" for n, zeros, ones in counts)
    return "## Columns = 0 count, 1 count\n" + "".join(rows)


def block(photons=(0, 12, 1), length=0, **changes):
    values = {
        "stage": "certify",
        "circuit": Train(length),
        "start": START,
        "end": START + 0.2,
        "photons": np.asarray(photons),
        "presence": np.full(len(photons), 20),
        "window": 1e-3,
        "threshold": 3,
        "presence_threshold": 4,
        "raman_frequency": 90.5e6,
        "raman_amplitude": 0.5,
        "pi2_time": 5e-6,
    }
    return Block(**values | changes)


def noisy_block(random, length, shots, decay=1e-3, **changes):
    """Shots of a gate whose contrast falls by `decay` each time, read out with Poisson counts."""
    flipped = random.random(shots) < (1 - 0.99 * (1 - decay) ** length) / 2
    bright = flipped != bool(length // 2 % 2)
    photons = random.poisson(np.where(bright, 12.2, 0.1))
    return block(photons, length=length, presence=random.poisson(25, shots), **changes)


def run(**changes):
    return Run(**{"experiment": "CertifyGate", "start_time": START, "ending": "finished"} | changes)


def planned_run(shots=4000, seed=1, stage="certify", decay=1e-3, **changes):
    """A run that follows the planner, as CertifyGate does."""
    random = np.random.default_rng(seed)
    options, budget = Options(), Budget(shots=shots)
    rounds, blocks = [], []
    while planned := next_round(options, budget, rounds, count_records(blocks)):
        pieces = [
            (n, min(50, total - done)) for n, total in planned.shots.items() for done in range(0, total, 50)
        ]
        for length, size in random.permutation(pieces).tolist():
            start = START + 0.25 * len(blocks)
            times = {"start": start, "end": start + 0.2}
            blocks.append(noisy_block(random, length, size, decay, stage=stage, round=len(rounds), **times))
        rounds.append(planned)
    certification = CertifiedStage(stage=stage, options=options, budget=budget, rounds=rounds)
    return run(blocks=blocks, certifications=[certification], **changes)


def scan_run(**changes):
    random = np.random.default_rng(2)
    blocks = [
        noisy_block(random, n, 200, stage="scan") for _ in range(2) for n in (0, 1, 2, 4, 6, 8, 100, 102)
    ]
    return run(experiment="ScanSignal", blocks=blocks, **changes)


def write_hdf5(path, stored, **replaced):
    """Write a run the way artiq_run -o does. A replacement of None leaves its dataset out."""
    with h5py.File(path, "w") as file:
        group = file.create_group("datasets")
        file.create_group("archive")
        for key, value in (to_datasets(stored) | replaced).items():
            if value is not None:
                group[key] = value
    return path


def count_records(blocks, threshold=None):
    return [block.count_record(threshold) for block in blocks if block.is_quiz]


def word_run(shots=3000, seed=1, error=1e-3, readout=0.005, alphabet="cliffords", **changes):
    """A run that follows the words planner, on letters that depolarise with the infidelity `error`."""
    random = np.random.default_rng(seed)
    options, budget = Options(method="words", alphabet=alphabet), Budget(shots=shots, max_length=10**6)
    key = 2**64 - 12345
    rounds, blocks = [], []

    def take(circuit, size):
        if isinstance(circuit, WordDraw):
            first_word = sum(len(earlier.photons) for earlier in blocks)
            lengths, first, scales = picked = circuit.draw(size, random)
            last = np.array([s for _, s in circuit.words(key, first_word + np.arange(size), picked)])
            drawn = {"drawn_lengths": lengths, "first_states": first, "last_states": last}
            drawn |= {"word_key": key, "first_word": first_word, "drawn_scales": scales}
            z = (1 - 2 * (last % 2)) * (1 - 2 * error) ** lengths
        else:
            drawn, z = (
                {},
                bloch_after(circuit.pulses * circuit.repeats)[2] * (1 - error) ** circuit.most_gates,
            )
        bright = random.random(size) < (1 - (1 - 2 * readout) * z) / 2
        start = START + 0.25 * len(blocks)
        shot = {"circuit": circuit, "round": len(rounds) - 1, "slot_time": 6.5e-6, **drawn}
        blocks.append(block(random.poisson(np.where(bright, 20, 0.1)), start=start, end=start + 0.2, **shot))
        return blocks[-1].outcomes()

    steps, taken = plan(options, budget), None
    with suppress(StopIteration):
        while step := steps.send(taken):
            if isinstance(step, Round):
                rounds.append(step)
            wanted = {} if isinstance(step, Round) else step.shots
            taken = [take(c, min(50, n - done)) for c, n in wanted.items() for done in range(0, n, 50)]
    certification = CertifiedStage(stage="certify", options=options, budget=budget, rounds=rounds)
    return run(experiment="CertifyGateSet", blocks=blocks, certifications=[certification], **changes)


def bloch_after(pulses):
    """Where ideal π/2 pulses, with these phases in quarter turns, take |0⟩."""
    x, y, z = 0, 0, 1
    for pulse in pulses:
        x, y, z = ((x, -z, y), (z, y, -x), (x, z, -y), (-z, y, x))[pulse]
    return x, y, z

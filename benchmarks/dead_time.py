"""Dead time: the share of core time, from a run's first shot to its last, that belongs to no shot.

Simulated time, at default settings and arguments. The simulated core charges the limits of ARTIQ's hardware
tests for every RPC, event and DMA recording. It takes the host's own work (planning, checkpoint, summaries)
to be instant, so a second column adds the CPU time that this computer spends on it while the core waits.
Run it as `python benchmarks/dead_time.py [SEEDS [EXPERIMENT]]`. The exit status is 1 if the target is missed.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from qsq_core.base import load_experiment, simulated_device_db
from qsq_core.data.record import read_hdf5
from qsq_core.sim.host import Host
from qsq_core.theory.circuits import WordDraw

# isort: split
from qsq_core.lab.acquisition._link import Link
from qsq_core.lab.acquisition._recorder import Recorder

TARGET = 0.05
SEEDS = range(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
RUNS = [
    ("CertifyGate", {}),
    ("CertifyGate", {"method": "paper"}),
    ("CertifyGate", {"shots": 22_000}),
    ("ScanSignal", {}),
    ("CertifyGate", {"apparatus": "optical"}),
    ("CertifyGate", {"wander": 0.0014}),
    ("CertifyGate", {"wander": 0.0014, "shots": 22_000}),
    ("CertifyGate", {"method": "sharp"}),
    ("CertifyGate", {"method": "sharp", "shots": 1000}),
    ("CertifyGateSet", {}),
    ("CertifyGateSet", {"apparatus": "optical"}),
    ("CertifyGateSet", {"alphabet": "pulses", "shots": 4400}),
    ("CertifyGateSet", {"alphabet": "pulses", "target_fidelity": 0.999}),
]
COUNTERS = {"EdgeCounter": "ttl0_counter", "TTLInOut": "ttl0"}


def pulses_in(block):
    if not isinstance(block.circuit, WordDraw):
        return len(block.photons) * block.circuit.most_gates if block.is_word else block.shot_lengths.sum()
    block.first_word + np.arange(len(block.photons))
    words = block.words()
    return sum(len(pulses) for pulses, _ in words)


def time_in_shots(settings, block):
    """Cooling, pulses and windows alone, so that switching waits and retuning count as dead time too."""
    steps = (
        "cooling_time",
        "sigma_time",
        "shelve_time",
        "detection_window",
        "deshelve_time",
        "presence_window",
    )
    pumping = settings["pump_cycles"] * (settings["pump_time"] + settings["quench_time"])
    period = block.slot_time or settings["pi2_time"] + settings["gate_gap"]
    return (
        len(block.photons) * (sum(settings.get(step, 0) for step in steps) + pumping)
        + pulses_in(block) * period
    )


def dead_shares(experiment, arguments, pmt, seed):
    """Without and with the host's work, and that work's longest step and sum in seconds."""
    host_work, arguments = [], dict(arguments)
    apparatus = arguments.pop("apparatus", "raman")
    ion = {"seed": seed, "qubit": apparatus, "wander": arguments.pop("wander", 0.0)}
    advance, note_simulation = Link._advance, Recorder.note_simulation
    simulating = [0.0]

    def timed(link):
        started, simulating[0] = time.process_time(), 0.0
        job = advance(link)
        host_work.append(time.process_time() - started - simulating[0])
        return job

    def untimed(recorder):
        """The simulator works out its true fidelity here. On hardware there is nothing to do."""
        started = time.process_time()
        note_simulation(recorder)
        simulating[0] += time.process_time() - started

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(Link, "_advance", timed),
        patch.object(Recorder, "note_simulation", untimed),
    ):
        lab = Host(simulated_device_db(**ion) | {"qsq_pmt": pmt}, Path(folder))
        run = read_hdf5(
            lab.run(load_experiment(experiment, apparatus), {"seed": seed, **arguments}).check().path
        )
    in_shots = sum(time_in_shots(run.settings, block) for block in run.blocks)
    span = run.blocks[-1].end - run.blocks[0].start
    return 1 - in_shots / span, 1 - in_shots / (span + sum(host_work[:-1])), max(host_work), sum(host_work)


def main():
    logging.disable(logging.INFO)
    print(f"Dead time in %, median and worst of {len(SEEDS)} seeds. Target: at most {100 * TARGET:g}")
    print(f"{'run':54}{'counter':13}{'simulated':>12}{'with host':>14}{'step, sum (s)':>16}")
    met = True
    for experiment, arguments in (run for run in RUNS if sys.argv[2:] in ([], [run[0]])):
        for counter, pmt in COUNTERS.items():
            shares = np.array([dead_shares(experiment, arguments, pmt, seed) for seed in SEEDS])
            name = " ".join([experiment, *(f"{key}={value}" for key, value in arguments.items())])
            figures = "   ".join(
                f"{np.median(column):5.1f} {column.max():5.1f}" for column in 100 * shares.T[:2]
            )
            print(
                f"{name:54}{counter:13} {figures}   {shares[:, 2].max():6.2f} {shares[:, 3].max():6.2f}",
                flush=True,
            )
            met &= shares[:, 0].max() <= TARGET
    return not met


if __name__ == "__main__":
    sys.exit(main())

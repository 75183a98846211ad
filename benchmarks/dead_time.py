"""Dead time: the share of core time, from a run's first shot to its last, that belongs to no shot.

Simulated time, at default settings and arguments. The simulated core charges the limits of ARTIQ's hardware
tests for every RPC, event and DMA recording. It takes the host's own work (planning, checkpoint, summaries)
to be instant, so a second column adds the CPU time that this computer spends on it while the core waits.
With addressed ions, each turn's `select` is part of its shot, as each slot's phase write is.
Run it as `python benchmarks/dead_time.py [SEEDS [EXPERIMENT | ions]]`. It exits with 1 if a target is missed.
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
from qsq_core.sim import Core
from qsq_core.sim.host import Host
from qsq_core.theory.circuits import WordDraw

# isort: split
from qsq_core.lab.acquisition._link import Link
from qsq_core.lab.acquisition._recorder import Recorder

TARGET, TARGET_FOR_8_IONS = 0.05, 0.06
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
RUNS_OF_IONS = [
    ("CertifyGateSet", {"ions": 2}),
    ("CertifyGateSet", {"ions": 8}),
    ("CertifyGateSet", {"ions": 32}),
    ("CertifyGateSet", {"ions": 2, "addressed": True}),
    ("CertifyGateSet", {"ions": 8, "addressed": True}),
]
COUNTERS = {"EdgeCounter": "ttl0_counter", "TTLInOut": "ttl0"}


def pulses_in(block):
    if not isinstance(block.circuit, WordDraw):
        return len(block.photons) * block.circuit.most_gates if block.is_word else block.shot_lengths.sum()
    words = block.words()
    return sum(len(pulses) for pulses, _ in words)


def time_in_shots(settings, block, addressed):
    """Cooling, pulses and windows alone, so that switching waits and retuning count as dead time too."""
    if block.ion and not addressed:
        return 0.0
    period = block.slot_time or settings["pi2_time"] + settings["gate_gap"]
    # Openings and closings are layers too. The built-in `select` waits twice for the light.
    layers = (block.shot_lengths + 2 * block.circuit.is_drawn).sum()
    circuits = pulses_in(block) * period + addressed * layers * 2 * settings["switch_time"]
    if block.ion:
        return circuits
    steps = (
        "cooling_time",
        "sigma_time",
        "shelve_time",
        "detection_window",
        "deshelve_time",
        "presence_window",
    )
    pumping = settings["pump_cycles"] * (settings["pump_time"] + settings["quench_time"])
    return len(block.photons) * (sum(settings.get(step, 0) for step in steps) + pumping) + circuits


def dead_shares(experiment, arguments, pmt, seed):
    """Without and with the host's work, and that work's longest step and sum in seconds."""
    host_work, arguments = [], dict(arguments)
    apparatus = arguments.pop("apparatus", "raman")
    ion = {"seed": seed, "qubit": apparatus, "wander": arguments.pop("wander", 0.0)}
    ion |= {"ions": arguments.pop("ions", 1), "addressed": arguments.pop("addressed", False)}
    advance, note_simulation, note_block = Link._advance, Recorder.note_simulation, Core.note_block
    simulating = [0.0]

    def timed(link):
        started, simulating[0] = time.process_time(), 0.0
        job = advance(link)
        host_work.append(time.process_time() - started - simulating[0])
        return job

    def untimed(method):
        """The simulator works out its true fidelity in these. On hardware there is nothing to do."""

        def call(*values):
            started = time.process_time()
            method(*values)
            simulating[0] += time.process_time() - started

        return call

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(Link, "_advance", timed),
        patch.object(Recorder, "note_simulation", untimed(note_simulation)),
        patch.object(Core, "note_block", untimed(note_block)),
    ):
        lab = Host(simulated_device_db(**ion) | {"qsq_pmt": pmt}, Path(folder))
        run = read_hdf5(
            lab.run(load_experiment(experiment, apparatus), {"seed": seed, **arguments}).check().path
        )
    in_shots = sum(time_in_shots(run.settings, block, ion["addressed"]) for block in run.blocks)
    span = run.blocks[-1].end - run.blocks[0].start
    return 1 - in_shots / span, 1 - in_shots / (span + sum(host_work[:-1])), max(host_work), sum(host_work)


def main():
    logging.disable(logging.INFO)
    targets = f"at most {100 * TARGET:g}, and {100 * TARGET_FOR_8_IONS:g} for 8 ions"
    print(f"Dead time in %, median and worst of {len(SEEDS)} seeds. Target: {targets}")
    print(f"{'run':54}{'counter':13}{'simulated':>12}{'with host':>14}{'step, sum (s)':>16}")
    met = True
    runs = [run for run in RUNS if sys.argv[2:] in ([], [run[0]])]
    for experiment, arguments in runs + RUNS_OF_IONS * (sys.argv[2:] in ([], ["ions"])):
        ions = arguments.get("ions", 1)
        # Several ions need edge counters.
        for counter, pmt in list(COUNTERS.items())[: 2 if ions == 1 else 1]:
            shares = np.array([dead_shares(experiment, arguments, pmt, seed) for seed in SEEDS])
            name = " ".join([experiment, *(f"{key}={value}" for key, value in arguments.items())])
            figures = "   ".join(
                f"{np.median(column):5.1f} {column.max():5.1f}" for column in 100 * shares.T[:2]
            )
            print(
                f"{name:54}{counter:13} {figures}   {shares[:, 2].max():6.2f} {shares[:, 3].max():6.2f}",
                flush=True,
            )
            met &= shares[:, 0].max() <= (TARGET if ions == 1 else TARGET_FOR_8_IONS * max(1, ions / 8))
    return not met


if __name__ == "__main__":
    sys.exit(main())

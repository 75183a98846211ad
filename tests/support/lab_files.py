"""The sample counts of `sample_runs`, in each shape that labs keep them in."""

import json

import h5py
import numpy as np
from sample_runs import COUNTS

LENGTHS = [n for n, _, _ in COUNTS]
ONES = [ones for _, _, ones in COUNTS]
PHOTONS = np.array([[i % 3 for i in range(zeros)] + [3] * ones for _, zeros, ones in COUNTS])


def rows(header, row):
    return "".join(f"{line}\n" for line in [header, *(row(*counts) for counts in COUNTS)] if line)


def _series(n, zeros, ones):
    return f"Gx^{n}@(Q0)\ntimes: {n} {n}\noutcomes: 0 1\nrepetitions: {zeros} {ones}\naux: {{'a': 1}}\n"


_BY_LENGTH = {n: {"0": zeros, "1": ones} for n, zeros, ones in COUNTS}
_COLUMNS = {"lengths": LENGTHS, "shots": 2000, "bright": ONES}

# Each gives EXPECTED with no option.
TEXTS = {
    "pyGSTi, plus and trailing columns": rows(
        "## Columns = plus count, count total, ti", lambda n, z, o: f"(Gx)^{n} {o}.0 2000 0 0"
    ),
    "pyGSTi, minus and plus": rows("## Columns = minus count, plus count", lambda n, z, o: f"Gx^{n} {z} {o}"),
    "pyGSTi, no header": rows("", lambda n, z, o: f"{'Gx' * n or '{}'} {o} 2000"),
    "pyGSTi, frequencies": rows(
        "## Columns = plus frequency, minus frequency, count total",
        lambda n, z, o: f"Gx^{n} {o / 2000:.4f} {z / 2000:.4f} 2000",
    ),
    "pyGSTi, fiducials and joins": rows(
        "## Outcomes = 0, 1",
        lambda n, z, o: f"{f'Gy~(GyGy)^{n // 2 - 1}Gx^0|Gy' if n else '{}'}@(0)@1 0:{z} 1:{o}",
    ),
    "pyGSTi, time stamps": rows("## Outcomes = 0, 1", _series),
    "pyGSTi, strings of outcomes": rows("## d = 0\n## b = 1", lambda n, z, o: f"Gx^{n} {'d' * z}{'b' * o}"),
    "pyGSTi, rows never measured": rows("## Columns = 0 count, 1 count", lambda n, z, o: f"Gx^{n} {z} {o}")
    + "Gx^300\nGx^302 BAD BAD\nGx^304 -- --\nGx^306 0 0\nGxGy 5 5\nGi^4 9 0\n[]^2 9 0\n",
    "probability": rows("n_pulses,P(bright),p_err,shots", lambda n, z, o: f"{n},{o / 2000},0.01,2000"),
    "probability and error bar": rows("n;p0;error;reps", lambda n, z, o: f"{n};{z / 2000};0.01;2000").replace(
        ".", ","
    ),
    "per cent": rows("n,bright (%),shots", lambda n, z, o: f"{n},{o / 20:.2f},2000"),
    "counts and shots": rows("n,counts,shots", lambda n, z, o: f"{n},{o},2000"),
    "rows never measured": rows("n,shots,dark", lambda n, z, o: f"{n},2000,{z}")
    + "300,,\n302,2000,NaN\n304,0,0\n",
    "JSON by length": json.dumps(_BY_LENGTH, indent=1) + "\n",
    "JSON by length, wrapped": json.dumps({"backend": "Trap", "shots": 2000, "counts": _BY_LENGTH}) + "\n",
    "JSON columns": json.dumps(_COLUMNS) + "\n",
    "JSON from pandas": json.dumps(
        {"n": dict(enumerate(LENGTHS)), "shots": dict(enumerate([2000] * 7)), "n1": dict(enumerate(ONES))}
    ),
    "JSON flat records": rows("", lambda n, z, o: json.dumps({"depth": n, "shots": 2000, "p1": o / 2000})),
    "JSON from Qiskit": json.dumps(
        {"results": [{"counts": c, "success": True, "metadata": {"xval": n}} for n, c in _BY_LENGTH.items()]}
    ),
}


def write_artiq(path, datasets):
    with h5py.File(path, "w") as file:
        file.create_group("datasets").update(datasets)
    return path


def ndscan(axes, channels, completed=True):
    """Datasets as ndscan's schema 2 lays them out. `axes` and `channels` map names to values."""
    described = [{"param": {"fqn": f"lab.Train.{name}", "description": name, "spec": {}}} for name in axes]
    datasets = {"ndscan_schema_revision": 2, "axes": json.dumps(described), "completed": completed}
    datasets |= {f"points.axis_{index}": values for index, values in enumerate(axes.values())}
    datasets |= {f"points.channel_{name}": values for name, values in channels.items()}
    return {f"ndscan.rid_7.{key}": value for key, value in datasets.items()}

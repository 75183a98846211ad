"""The stand-in and the simulated drivers, held to real ARTIQ where it is installed."""

import importlib
import inspect
import json
import os
import subprocess
import sys

import h5py
import pytest
from paths import ROOT

from qsq_core import sim
from qsq_core.base import master_folder
from qsq_core.sim.host.standin import _arguments, _environment, _language, _managers

TESTS = ROOT / "tests/support"
# Makes the stand-in's search fail, as it does on a machine without ARTIQ.
WITHOUT_ARTIQ = """
import importlib.util
find_spec = importlib.util.find_spec
importlib.util.find_spec = lambda name, *rest: None if name == "artiq" else find_spec(name, *rest)
"""
DIGEST = """
import hashlib, json, sys
from simlab import make_lab
import artiq
digest = hashlib.sha256()
for counter in "edge", "ttl":
    lab = make_lab(".", counter=counter, trace=True, pi2_time=5.05e-6, underflow_times=[2.5], loss_rate=0.2)
    runs = [lab.run("CertifyGate", {"shots": 800, "max_length": 100, "seed": 3})]
    runs.append(lab.run("SweepDetection", {"shots": 600, "seed": 4}))
    keys = "qsq.shot.photons", "qsq.shot.presence"
    counts = [run.check().datasets[key].tolist() for run in runs for key in keys]
    digest.update(repr((lab.crate.trace, counts)).encode())
print(json.dumps([artiq.__version__, len(lab.crate.trace), digest.hexdigest()]))
"""


def python(code, folder, *arguments, path=(), check=True):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (*path, TESTS)))}
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    assert not check or done.returncode == 0, done.stderr
    return done


def qsq_without_artiq(folder, *arguments):
    return python(WITHOUT_ARTIQ + "from qsq_core.cli import main; main()", folder, *arguments, check=False)


def test_the_stand_in_never_hides_an_installed_artiq_even_a_broken_one(tmp_path):
    (tmp_path / "artiq").mkdir()
    (tmp_path / "artiq" / "__init__.py").write_text("raise ImportError('the installed one')")
    assert "the installed one" in python("import qsq_core.sim", TESTS, path=[tmp_path], check=False).stderr


def test_a_mere_folder_named_artiq_is_no_installation(tmp_path):
    (tmp_path / "artiq").mkdir()
    assert python("import qsq_core.sim, artiq.experiment as e; print(e.us)", tmp_path).stdout == "1e-06\n"


def test_the_stand_in_says_that_it_is_in_use_and_so_does_the_file(tmp_path):
    done = qsq_without_artiq(tmp_path, "run", "ScanSignal", "lengths=0", "--out", "run.h5", "--json")
    assert (done.returncode, json.loads(done.stdout)["shots"]) == (0, 200)
    assert "a stand-in for it is in use" in done.stderr
    with h5py.File(tmp_path / "run.h5") as file:
        assert file["artiq_version"][()] == b"stand-in"


def test_the_stand_in_creates_no_device_but_a_simulated_one(tmp_path):
    (tmp_path / "driver.py").write_text("open('imported', 'w').close()")
    entry = {"type": "local", "module": "driver", "class": "Core"}
    (tmp_path / "lab.py").write_text(f"device_db = {{'core': {entry}}}")
    done = qsq_without_artiq(tmp_path, "run", "CertifyGate", "--device-db", "lab.py", "--out", "run.h5")
    assert (done.returncode, done.stdout) == (2, "")
    assert "drives only simulated devices" in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"driver.py", "lab.py"}


@pytest.mark.artiq
def test_one_seed_gives_one_trace_and_one_set_of_counts_under_either_host(tmp_path):
    real, stand_in = (json.loads(python(start + DIGEST, tmp_path).stdout) for start in ("", WITHOUT_ARTIQ))
    assert real[0] != stand_in[0] == "stand-in"
    assert real[1:] == stand_in[1:]
    assert real[1] > 50_000


@pytest.mark.artiq
def test_artiq_run_counts_the_same_photons_as_the_stand_in(tmp_path):
    arguments, folder = ["shots=600", "seed=3"], master_folder()
    artiq_run = [
        "--device-db",
        folder / "device_db.py",
        folder / "repository" / "certify_gate.py",
        *arguments,
    ]
    python("from artiq.frontend.artiq_run import main; main()", tmp_path, *artiq_run, "-o", "real.h5")
    qsq_without_artiq(tmp_path, "run", "CertifyGate", *arguments, "--out", "stand-in.h5")
    with h5py.File(tmp_path / "real.h5") as real, h5py.File(tmp_path / "stand-in.h5") as stand_in:
        for key in "qsq.shot.photons", "qsq.shot.presence", "qsq.block.length":
            assert real["datasets"][key][()].tolist() == stand_in["datasets"][key][()].tolist()
        assert real["datasets/qsq.certificate"][()] == stand_in["datasets/qsq.certificate"][()]


def public_methods(kind):
    return {name: method for name, method in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"}


def assert_calls_carry_over(ours, real, defaults=True):
    """Every call that ours takes means the same to the real one, which may have more options at its end."""
    own, theirs = (list(inspect.signature(function).parameters.values()) for function in (ours, real))
    for parameter, counterpart in zip(own, theirs[: len(own)], strict=True):
        assert (parameter.name, parameter.kind) == (counterpart.name, counterpart.kind), ours
        assert not defaults or parameter.default == counterpart.default, (ours, parameter)
    assert all(extra.default is not extra.empty for extra in theirs[len(own) :]), ours


@pytest.mark.artiq
@pytest.mark.parametrize("name", sorted(set(sim.__all__) - {"Crate"}))
def test_a_simulated_driver_has_the_real_ones_signatures(name):
    modules = {"CPLD": "urukul", "CoreDMA": "dma", "EdgeCounter": "edge_counter", "SPIMaster": "spi2"}
    module = modules.get(name, "ttl" if name.startswith("TTL") else name.lower())
    ours, real = getattr(sim, name), getattr(importlib.import_module(f"artiq.coredevice.{module}"), name)
    # These two are how a run learns the simulated time and the truth. No kernel calls them.
    for method in set(public_methods(ours)) - {"provenance", "note_block", "unix_time"}:
        assert_calls_carry_over(getattr(ours, method), getattr(real, method))
    assert set(inspect.signature(ours).parameters) - set(inspect.signature(real).parameters) <= {
        "crate_device"
    }


@pytest.mark.artiq
@pytest.mark.parametrize("module", [_arguments, _environment, _language, _managers])
def test_the_stand_in_has_artiqs_signatures(module):
    artiq = importlib.import_module("artiq.master.worker_db" if module is _managers else "artiq.experiment")
    for name in module.__all__:
        ours, real = getattr(module, name), getattr(artiq, name)
        if inspect.isfunction(ours) or inspect.isfunction(ours.__init__):
            assert_calls_carry_over(ours, real, defaults=False)
        # Every experiment overrides build.
        for method in set(public_methods(ours)) - {"build"}:
            assert_calls_carry_over(getattr(ours, method), getattr(real, method), defaults=False)


@pytest.mark.artiq
@pytest.mark.parametrize(
    ("make", "given"),
    [
        (lambda m: m.NumberValue(2e-3, unit="ms", min=0, precision=3), 4),
        (lambda m: m.NumberValue(3, precision=0, step=1), 7.9),
        (lambda m: m.NumberValue(3, precision=0, step=1, type="float"), 7.9),
        (lambda m: m.BooleanValue(True), False),
        (lambda m: m.StringValue("a"), "b"),
        (lambda m: m.EnumerationValue(["a", "b"], "a"), "b"),
        (
            lambda m: m.Scannable([m.ExplicitScan([1, 2]), m.NoScan(3, 2)], unit="us", global_min=0),
            {"ty": "RangeScan", "start": 1, "stop": 2, "npoints": 7, "randomize": True, "seed": 1},
        ),
    ],
)
def test_the_stand_ins_arguments_behave_as_artiqs(make, given):
    def behaviour(module):
        processor = make(module)
        values = processor.default(), processor.process(given)
        return processor.describe(), [list(v) if hasattr(v, "describe") else repr(v) for v in values]

    assert behaviour(_arguments) == behaviour(importlib.import_module("artiq.experiment"))


@pytest.mark.artiq
def test_the_stand_ins_units_are_artiqs():
    from artiq.language import units

    assert {name: getattr(units, name) for name in _language.ARTIQ_UNITS} == pytest.approx(
        _language.ARTIQ_UNITS, abs=0
    )

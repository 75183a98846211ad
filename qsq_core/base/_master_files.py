"""Find and load the files of the master folder: device_db.py and the experiments in repository/."""

import importlib.util
import runpy
import sys
from pathlib import Path
from typing import Any

from qsq_core.base._checks import InputError, require_count
from qsq_core.base._root_cause import root_cause

EXPERIMENTS = {
    "CertifyGate": "certify_gate.py",
    "CertifyGateSet": "certify_gate_set.py",
    "ScanSignal": "scan_signal.py",
    "SweepDetection": "sweep_detection.py",
    "Recalibrate": "recalibrate.py",
    "InitDevices": "init_devices.py",
    "CheckApparatus": "check_apparatus.py",
}
BUILT_IN_APPARATUS = ("raman", "optical")
MOST_SIMULATED_IONS = 32


def master_folder() -> Path:
    """A wheel carries the files inside the package. In a checkout they lie beside it."""
    package = Path(__file__).parents[1]
    return package / "_master" if (package / "_master").is_dir() else package.parent


def load_experiment(name: str, apparatus: type | str | None = None) -> type:
    """The class of a built-in experiment, to subclass or to bind to your own apparatus.

    ARTIQ must be installed, or `qsq_core.sim` imported first.

    Args:
        name: The experiment's name, such as "CertifyGate"; see docs/experiments.md.
        apparatus: A subclass of `Apparatus`, or "raman" (the default) or "optical" for a built-in ion.

    Example:
        >>> from qsq_core.lab import load_experiment
        >>> CertifyGate = load_experiment("CertifyGate", apparatus="optical")
        >>> CertifyGate.apparatus_class
        'optical'
    """
    if name not in EXPERIMENTS:
        raise InputError(f"there is no experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    path = master_folder() / "repository" / EXPERIMENTS[name]
    module_name = f"qsq_repository_{path.stem}"
    if module_name not in sys.modules:
        spec = importlib.util.spec_from_file_location(module_name, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[module_name]
            raise
    kind = getattr(sys.modules[module_name], name)
    if apparatus is None:
        return kind
    return type(
        name, (kind,), {"apparatus_class": apparatus, "__doc__": kind.__doc__, "__module__": module_name}
    )


def load_device_db(path: Path | None = None) -> dict[str, Any]:
    """Run a device database file, as ARTIQ does. The default is the simulated lab."""
    path = path or master_folder() / "device_db.py"
    # As under ARTIQ, the file can import its neighbours.
    folder = str(path.absolute().parent)
    sys.path.insert(0, folder)
    try:
        device_db = runpy.run_path(str(path.absolute())).get("device_db")
    except Exception as error:
        raise InputError(f"cannot load the device database {path}: {root_cause(error)}") from None
    finally:
        sys.path.remove(folder)
    if not isinstance(device_db, dict):
        raise InputError(f"{path} does not define a dictionary named device_db")
    return device_db


def require_simulated_ions(value: object) -> int:
    if not 1 <= (ions := require_count("ions", value)) <= MOST_SIMULATED_IONS:
        raise InputError(f"the simulated lab holds 1 to {MOST_SIMULATED_IONS} ions, not {ions}")
    return ions


def simulated_device_db(**arguments: Any) -> dict[str, Any]:
    """The simulated lab, with these arguments for its crate and ions."""
    lab = runpy.run_path(str(master_folder() / "device_db.py"))
    device_db = lab["device_db"]
    device_db["simulated_crate"]["arguments"].update(arguments)
    ions = require_simulated_ions(arguments.get("ions", 1))
    return device_db | lab["devices_of_ions"](ions, arguments.get("addressed", False))

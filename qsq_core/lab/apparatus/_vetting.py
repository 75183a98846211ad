"""Refuses an apparatus that would compile badly, or compile and then measure the wrong thing."""

from collections.abc import Mapping

from qsq_core.base import InputError, require_count
from qsq_core.lab.apparatus._harness import Harness
from qsq_core.lab.apparatus._interface import KERNELS, MOST_IONS, REQUIRED, SETTERS, Apparatus
from qsq_core.lab.apparatus._kernel_code import KernelCode, kernel_body
from qsq_core.lab.apparatus._settings import LIMITS, Settings


def vet_kernels(harness: Harness) -> None:
    """Call this after `host_setup`.

    ARTIQ marks every argument as a kernel invariant. Those that a kernel assigns are unmarked here.
    """
    _vet_declarations(harness)
    _vet_ions(harness)
    everything = KernelCode(harness.apparatus, *KERNELS)
    for owner in everything.objects.values():
        if "kernel_invariants" in vars(owner):
            owner.kernel_invariants = set(owner.kernel_invariants) - everything.assigned


def vet_methods(harness: Harness) -> None:
    author, name = harness.author, harness.name
    if kernel_body(getattr(author, "prepare", None)) and "prepare" not in KernelCode(author, *KERNELS).names:
        raise InputError(
            f"{name}.prepare cannot be used as a hook, and no kernel calls it. If it prepares |0⟩, name it "
            "initialise or call it from there"
        )
    reads_ions = harness.offers("detect_ions")
    for hook in KERNELS:
        method = getattr(author, hook, None)
        if hook == ("detect" if reads_ions else "select"):
            continue
        if method is None or getattr(method, "__func__", None) is getattr(Apparatus, hook):
            if hook in REQUIRED:
                raise InputError(f"{name} has no method {hook}; it needs the kernels {', '.join(REQUIRED)}")
        elif not kernel_body(method):
            raise InputError(f"{name}.{hook} must be a method marked @kernel; it may call the host by RPC")
        elif hook in ("detect", "presence"):
            returns = getattr(kernel_body(method), "__annotations__", {}).get("return", int)
            if returns in (bool, None) or getattr(returns, "name", "") in ("bool", "NoneType"):
                raise InputError(
                    f"{name}.{hook} must return the count as an int32, not a verdict: the threshold is "
                    "applied afterwards, so that the record keeps the counts"
                )


def vet_thresholds(harness: Harness, settings: Settings) -> None:
    if len(settings.ion_thresholds) not in (0, harness.ions):
        raise InputError(
            f"qsq.ion_thresholds has {len(settings.ion_thresholds)} thresholds, and {harness.name} has "
            f"{harness.ions} ion{'s' * (harness.ions > 1)}. Run SweepDetection with write_calibration, "
            "which finds new ones"
        )


def _vet_ions(harness: Harness) -> None:
    name, declared = harness.name, harness.apparatus.ions
    if not harness.offers("detect_ions") and type(declared) is int and declared > 1:
        raise InputError(
            f"{name}.ions is {declared}, so it needs a kernel detect_ions(self, counts) that fills in a "
            "count for each ion. Several ions on one detector void every certificate"
        )
    if type(harness.ions) is not int:
        raise InputError(f"{name}.ions must be an int, not {harness.ions!r}")
    require_count(f"{name}.ions", harness.ions, 1, MOST_IONS)
    if not 0 <= harness.ion < harness.ions:
        ions = f"{harness.ions} ion{'s' * (harness.ions > 1)}"
        raise InputError(f"there is no ion {harness.ion}: {name} has {ions}, counted from 0")
    if harness.addressed and not harness.offers("set_phase"):
        raise InputError(
            f"{name} has select and no set_phase. Addressed ions play words, which need pulses of four "
            "phases: add a kernel set_phase(self, turns) that sets the phase of the selected ion's drive"
        )


def _vet_declarations(harness: Harness) -> None:
    apparatus, name = harness.apparatus, harness.name
    if type(apparatus.bright_outcome) is not int or apparatus.bright_outcome not in (0, 1):
        raise InputError(f"{name}.bright_outcome must be 0 or 1, not {apparatus.bright_outcome!r}")
    if unknown := [key for key in apparatus.extra_settings if key not in LIMITS]:
        raise InputError(
            f"{name}.extra_settings has {unknown[0]!r}, and the settings are {', '.join(LIMITS)}"
        )
    known = dict.fromkeys([*harness.settings_used(), "detection_window"])
    for key in apparatus.defaults:
        if key in SETTERS and key not in known:
            raise InputError(
                f"{name}.defaults has {key!r}, which does nothing without a kernel {SETTERS[key]}"
            )
        if key not in known:
            raise InputError(f"{name}.defaults has {key!r}, and its settings are {', '.join(known)}")
    _vet_dataset_names(apparatus.dataset_names, name, harness.settings_used())


def _vet_dataset_names(names: object, owner: str, settings: list[str]) -> None:
    if not isinstance(names, Mapping):
        raise InputError(f'{owner}.dataset_names must be a dictionary such as {{"pi2_time": "raman.t_pi2"}}')
    for setting, key in names.items():
        if setting not in settings:
            raise InputError(
                f"{owner}.dataset_names has {setting!r}, and its settings are {', '.join(settings)}"
            )
        if not isinstance(key, str) or not key or key.startswith("qsq.") or [*names.values()].count(key) > 1:
            raise InputError(
                f"{owner}.dataset_names must give {setting!r} a dataset to itself, outside qsq.*, not {key!r}"
            )

"""Refuses an apparatus that would compile badly, or compile and then measure the wrong thing."""

from qsq_core.base import InputError
from qsq_core.lab.apparatus._harness import Harness
from qsq_core.lab.apparatus._interface import KERNELS, REQUIRED, SETTERS, Apparatus
from qsq_core.lab.apparatus._kernel_code import KernelCode, kernel_body
from qsq_core.lab.apparatus._settings import LIMITS

_INPUTS = {"timestamp_mu", "fetch_count", "fetch_timestamped_count", "input_mu", "sample_get"}
_PLAYBACK = {"playback", "playback_handle"}
_ABSOLUTE, _TRACKING = 1, 2  # AD9910's phase modes


def vet_kernels(harness: Harness) -> None:
    """Call this after `host_setup`.

    ARTIQ marks every argument as a kernel invariant. Those that a kernel assigns are unmarked here.
    """
    _vet_declarations(harness)
    everything = KernelCode(harness.apparatus, *KERNELS)
    _vet_timed(harness, "gate", "gate_pulse")
    for owner in everything.objects.values():
        if "kernel_invariants" in vars(owner):
            owner.kernel_invariants = set(owner.kernel_invariants) - everything.assigned


def vet_words(harness: Harness) -> None:
    """In a word, `set_phase` comes before every pulse, so the rules for `gate` hold for it too."""
    _vet_timed(harness, "set_phase")


def vet_methods(harness: Harness) -> None:
    author, name = harness.author, harness.name
    if kernel_body(getattr(author, "prepare", None)) or (
        isinstance(author, Apparatus) and hasattr(author, "prepare")
    ):
        raise InputError(
            f"{name}.prepare cannot be used: to ARTIQ that name means a stage in which another run may have "
            "the core. Name the kernel that prepares |0⟩ initialise, and put work for the host in host_setup"
        )
    for hook in KERNELS:
        method = getattr(author, hook, None)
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


def _vet_timed(harness: Harness, hook: str, *others: str) -> None:
    """For a hook that is played again and again, at equal spacings."""
    name, gate = harness.name, KernelCode(harness.apparatus, hook, *others)
    if "break_realtime" in gate.names:
        raise InputError(
            f"{name}.{hook} calls break_realtime, so its gates would not be equally spaced. Give the train "
            "its slack at the end of initialise"
        )
    if not harness.apparatus.replay:
        return
    modes = {getattr(driver, "phase_mode", None) for driver in gate.drivers.values()}
    tracks = "PHASE_MODE_TRACKING" in KernelCode(harness.apparatus, *KERNELS).names or _TRACKING in modes
    for is_so, reason in (
        (
            tracks and gate.names & {"set", "set_mu"},
            "sets a DDS in tracking phase mode, which DMA would freeze",
        ),
        (
            hook == "set_phase" and ("PHASE_MODE_ABSOLUTE" in gate.names or _ABSOLUTE in modes),
            "sets a DDS in absolute phase mode, and DMA can replay only the continuous one",
        ),
        (gate.names & _INPUTS, "reads an input, which DMA cannot record"),
        (gate.names & _PLAYBACK, "plays a DMA trace, which DMA cannot record"),
        ("get_next_frame_mu" in gate.names, "aligns to a Phaser's frames, which DMA would not follow"),
    ):
        if is_so:
            raise InputError(
                f"{name}.{hook} {reason}. Set replay = False in {name}, and the CPU plays each gate"
            )

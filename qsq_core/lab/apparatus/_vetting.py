"""Refuses an apparatus that would compile badly, or compile and then measure the wrong thing."""

from qsq_core.base import InputError
from qsq_core.lab.apparatus._interface import OPTIONAL, REQUIRED, SETTERS, Apparatus
from qsq_core.lab.apparatus._kernel_code import KernelCode, kernel_body

_INPUTS = {"timestamp_mu", "fetch_count", "fetch_timestamped_count", "input_mu", "sample_get"}
_PLAYBACK = {"playback", "playback_handle"}
_TRACKING = 2  # AD9910's PHASE_MODE_TRACKING


def vet_kernels(apparatus: Apparatus) -> None:
    """After `host_setup`. Also frees each argument that a kernel assigns, which ARTIQ makes an invariant."""
    _vet_declarations(apparatus)
    everything = KernelCode(apparatus, *REQUIRED, *OPTIONAL)
    _vet_gate(apparatus, everything)
    for owner in everything.objects.values():
        if "kernel_invariants" in vars(owner):
            owner.kernel_invariants = set(owner.kernel_invariants) - everything.assigned


def vet_methods(apparatus: Apparatus) -> None:
    author, name = apparatus._author, apparatus._name
    if kernel_body(getattr(author, "prepare", None)) or (
        isinstance(author, Apparatus) and hasattr(author, "prepare")
    ):
        raise InputError(
            f"{name}.prepare cannot be used: to ARTIQ that name means a stage in which another run may have "
            "the core. Name the kernel that prepares |0⟩ initialise, and put work for the host in host_setup"
        )
    for hook in (*REQUIRED, *OPTIONAL):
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


def _vet_declarations(apparatus: Apparatus) -> None:
    name = apparatus._name
    if type(apparatus.bright_outcome) is not int or apparatus.bright_outcome not in (0, 1):
        raise InputError(f"{name}.bright_outcome must be 0 or 1, not {apparatus.bright_outcome!r}")
    known = dict.fromkeys([*apparatus._settings_used(), "detection_window"])
    for key in apparatus.defaults:
        if key in SETTERS and key not in known:
            raise InputError(
                f"{name}.defaults has {key!r}, which does nothing without a kernel {SETTERS[key]}"
            )
        if key not in known:
            raise InputError(f"{name}.defaults has {key!r}, and its settings are {', '.join(known)}")


def _vet_gate(apparatus: Apparatus, everything: KernelCode) -> None:
    name, gate = apparatus._name, KernelCode(apparatus, "gate")
    if "break_realtime" in gate.names:
        raise InputError(
            f"{name}.gate calls break_realtime, so its gates would not be equally spaced. Give the train its "
            "slack at the end of initialise"
        )
    if not apparatus.replay:
        return
    tracks = "PHASE_MODE_TRACKING" in everything.names or any(
        getattr(driver, "phase_mode", None) == _TRACKING for driver in gate.drivers.values()
    )
    for is_so, reason in (
        (
            tracks and gate.names & {"set", "set_mu"},
            "sets a DDS in tracking phase mode, which DMA would freeze",
        ),
        (gate.names & _INPUTS, "reads an input, which DMA cannot record"),
        (gate.names & _PLAYBACK, "plays a DMA trace, which DMA cannot record"),
        ("get_next_frame_mu" in gate.names, "aligns to a Phaser's frames, which DMA would not follow"),
    ):
        if is_so:
            raise InputError(
                f"{name}.gate {reason}. Set replay = False in {name}, and the CPU plays each gate"
            )

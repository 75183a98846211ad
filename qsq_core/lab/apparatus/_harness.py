"""The engine's side of an apparatus: what it offers, whether it is set up, and what to say if it fails."""

from collections.abc import Mapping
from typing import Any

from qsq_core.lab.apparatus._faults import ApparatusChanged
from qsq_core.lab.apparatus._interface import KERNELS, SETTERS, Apparatus
from qsq_core.lab.apparatus._kernel_code import KernelCode, kernel_body

_LIKELY_CAUSES = {
    "overflow": "Look for stray light, or for ringing on the input that {name}.{detect} reads.",
    "no_count": "{name}.{detect} and {name}.presence must give a count of 0 or more{for_each}.",
    "no_ion": "Load an ion, or check the light that {name}.rest leaves on, {name}.presence and "
    "qsq.presence_threshold.",
    "lost_in_shots": "Check that {name}.presence brings a dark ion back before it counts, and whether "
    "the ion heats up during the gates.",
    "underflow": "If only long trains do so, the core cannot sustain the gate period: lengthen the gap "
    "in {name}.gate. Otherwise {name}.initialise ends with too little slack, or {name}.{detect} "
    "sends an event after it has read a count: add a delay there.",
    "slow_words": "Lengthen the gap in {name}.gate (in gate_pulse, if it has one). With replay = False "
    "the CPU needs about 13 µs a pulse if set_phase calls an AD9910's set_mu, and 72 µs if it calls set.",
    "underflow_in_set_up": "Call self.core.break_realtime() after each slow step or input in "
    "{name}.rest, set_up, begin_block and the hooks that take a setting.",
    "underflow_in_presence": "No gate was being played. If the core did not just stall, {name}.presence "
    "or {name}.rest has too little slack: add a delay after each count that it reads.",
    "frames": "Check the camera's trigger, that {name}.arm_for_block drops old frames, and that each shot "
    "leaves the camera time to read out.",
    "not_bright": "Check that there is an ion, and the light and the input that {name}.{detect} uses.",
    "not_dark": "Check the pumping in {name}.initialise, the shelving in {name}.{detect}, stray light, "
    "and that no Urukul switch is held on by its CPLD bit.",
    "no_flip": "Check the light, the frequency and the pulse time of {name}.gate, and that no Urukul "
    "switch is held on by its CPLD bit.",
    "area": "{name}.gate must turn the qubit by π/2, not by π: check its pulse time and its frequency.",
    "inverted": "If that is intended, set bright_outcome = {other} in {name}. Otherwise "
    "{name}.initialise prepares the wrong state.",
}


class Harness:
    """`devices` are those that the apparatus has asked for, by name.

    `readings` gets its first `device_readings`, and then each that differs from the one before.
    `rehearsed` has the hooks that `vet_replay` has accepted since `host_setup`. It also sets
    `plays_plain_pulse`, if the gate is seen to be one pulse whose length is `qsq.pi2_time`, and clears
    `skips_phases`, if `set_phase` is seen to write even a phase that has not changed.
    `chosen_ion` is the experiment's argument `ion`, or None if that asks for all ions.
    """

    def __init__(self, apparatus: Apparatus, devices: Mapping[str, Any]) -> None:
        self.apparatus = apparatus
        self.devices = devices
        self.readings: list[Mapping[str, Mapping[str, float]]] = []
        self.rehearsed: set[str] = set()
        self.chosen_ion: int | None = None
        self.plays_plain_pulse, self.skips_phases = False, True
        self._is_open = self._is_prepared = False

    @property
    def author(self) -> Any:
        """The object that holds the lab's own kernels, and that messages name."""
        return self.apparatus

    @property
    def name(self) -> str:
        return type(self.author).__name__

    # An apparatus without `detect_ions` has one ion, and may use the names `ions` and `select` as it likes.
    @property
    def ions(self) -> int:
        return self.apparatus.ions if self.offers("detect_ions") else 1

    @property
    def addressed(self) -> bool:
        return self.offers("detect_ions") and self.offers("select") and bool(self.apparatus.addressed)

    @property
    def ion(self) -> int:
        """The ion that a protocol measures, unless it asks for all."""
        return self.chosen_ion or 0

    @property
    def named_ion(self) -> int | None:
        """The ion that a verdict names, or None if there is no other."""
        return self.ion if self.ions > 1 else None

    @property
    def passing_error(self) -> str:
        """The error for which `try_step` last returned False, in words."""
        return f"an error that {self.name}.try_step caught"

    def open(self) -> None:
        # A lab's base experiment works out values in `prepare`, which ARTIQ calls for no apparatus.
        prepare = getattr(self.apparatus, "prepare", None)
        if callable(prepare) and not kernel_body(prepare) and not self._is_prepared:
            prepare()
        self._is_prepared = True
        self.rehearsed.clear()
        self.apparatus.host_setup()
        self._is_open, self.apparatus.wants_restart = True, False

    def close(self) -> None:
        # A run that is terminated during a pause has closed already.
        if self._is_open:
            self._is_open = False
            self.apparatus.host_cleanup()

    def cause(self, symptom: str) -> str:
        usual = _LIKELY_CAUSES[symptom].format(
            name=self.name,
            other=1 - self.apparatus.bright_outcome,
            detect="detect_ions" if self.offers("detect_ions") else "detect",
            for_each=f" for each of the {self.ions} ions" if self.ions > 1 else "",
        )
        return self.apparatus.likely_causes.get(symptom, usual)

    def offers(self, hook: str) -> bool:
        return getattr(type(self.apparatus), hook) is not getattr(Apparatus, hook)

    def missing_hooks(self) -> list[str]:
        """The hooks that the lab could add, to let SweepDetection or Recalibrate do more."""
        if type(self.author).__module__.startswith("qsq_core."):
            return []
        state = "initialise_bright" if self.apparatus.bright_outcome else "initialise_dark"
        return [hook for hook in ("presence", *SETTERS.values(), "set_phase", state) if not self.offers(hook)]

    def settings_used(self) -> list[str]:
        names = [
            *self.apparatus.extra_settings,
            *(name for name, hook in SETTERS.items() if self.offers(hook)),
            "threshold",
            *(["presence_threshold", "reload_timeout"] if self.offers("presence") else []),
            *(["min_gate_period"] if self.apparatus.replay else []),
            *(["min_slot_period"] if self.apparatus.replay and self.offers("set_phase") else []),
            "underflow_retries",
        ]
        return list(dict.fromkeys(names))

    def constants(self) -> dict[str, Any]:
        """The values that are compiled into the kernels, and that no setting describes."""
        return KernelCode(self.apparatus, *KERNELS).constants()

    def note_readings(self) -> None:
        """Call this after `set_up`. Raises `ApparatusChanged` if the readings differ from the last ones."""
        now = {device: dict(values) for device, values in self.apparatus.device_readings().items()}
        before = self.readings[-1] if self.readings else now
        changes = [
            f"the {name} of {device} from {before[device][name]:.10g} to {value:.10g}"
            for device, values in now.items()
            for name, value in values.items()
            if value != before.get(device, {}).get(name, value)
        ]
        if changes or (now and not self.readings):
            self.readings.append(now)
        if changes:
            raise ApparatusChanged(", ".join(changes))

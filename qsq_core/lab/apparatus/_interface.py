"""What the engine asks of an apparatus. docs/apparatus.md is its manual."""

from collections.abc import Mapping, Sequence
from typing import Any

from artiq.coredevice.exceptions import RTIOUnderflow
from artiq.experiment import HasEnvironment, at_mu, kernel, now_mu
from numpy import int32, int64

from qsq_core.lab.apparatus._kernel_code import KernelCode
from qsq_core.lab.apparatus._settings import Settings

REQUIRED = ("rest", "initialise", "gate", "detect")
# For each setting that an apparatus may let the engine vary, the hook that takes it.
SETTERS = {
    "pi2_time": "set_pi2_time",
    "raman_frequency": "set_frequency",
    "raman_amplitude": "set_amplitude",
    "detection_window": "set_detection_window",
}
OPTIONAL = (
    *SETTERS.values(), "set_phase", "presence",
    "initialise_dark", "initialise_bright", "set_up", "begin_block",
)  # fmt: skip

# The coarse RTIO cycle. AD9910 updates and DMA playback are only repeatable on this grid.
GRID_MU = 8
TURN = 1 << 16
_HOOK_SLACK_MU = 1_000_000
# Settings travel to the kernel as integers: picoseconds, microhertz, and parts in 10¹².
_FINE, _MICRO = 1e12, 1e6


def on_grid(seconds: float, ref_period: float) -> int:
    return GRID_MU * round(seconds / ref_period / GRID_MU)


class Apparatus(HasEnvironment):
    """A lab's ion: `build` and the kernels `rest`, `initialise`, `gate` and `detect`. The rest is optional.

    `build` asks for devices and arguments, as in any experiment. Kernels have `self.core` unasked.
    """

    # The outcome that gives many photons: 0 if the state that `initialise` prepares is the bright one.
    bright_outcome = 1
    # False if DMA cannot replay `gate`, because it reads an input or depends on absolute time.
    replay = True
    # Values of `qsq.*` settings, without the prefix, for as long as they have no dataset.
    defaults: Mapping[str, float] = {}

    core: Any

    def host_setup(self) -> None:
        """On the host, when the run has the core: at its start, and after each pause."""

    def host_cleanup(self) -> None:
        """On the host: before each pause, and at the end of the run."""

    @kernel
    def rest(self) -> None:
        """Set every switch so that the ion is safe and cooled. It may follow a shot that was cut off."""

    @kernel
    def initialise(self) -> None:
        """Cool, and prepare |0⟩. It starts with slack, and must end with slack."""

    @kernel
    def gate(self) -> None:
        """One π/2 gate with its gap. It must move the cursor by the same amount every time."""

    @kernel
    def detect(self) -> int32:
        """Photons or camera counts. The shot is bright from `qsq.threshold`."""
        return int32(0)

    @kernel
    def presence(self) -> int32:
        """After `detect` or `rest`: counts that reach `qsq.presence_threshold` if there is an ion."""
        return int32(1)

    @kernel
    def set_up(self) -> None:
        """Once at the start of the run, and after each pause, when others may have used the devices."""

    @kernel
    def begin_block(self) -> None:
        """Before each block of shots. The place to record DMA traces and to fetch their handles."""

    @kernel
    def set_pi2_time(self, seconds: float) -> None:
        """Before each block: the length of the gate's pulse."""

    @kernel
    def set_frequency(self, hertz: float) -> None:
        """Before each block: the frequency of the drive, which rises with it hertz for hertz."""

    @kernel
    def set_amplitude(self, amplitude: float) -> None:
        """Before each block: the amplitude of the drive, from 0 to 1."""

    @kernel
    def set_detection_window(self, seconds: float) -> None:
        """Before each block: how long `detect` counts."""

    @kernel
    def set_phase(self, turns: float) -> None:
        """Between two gates: offset the drive's phase. It may take up to 5 µs of the timeline."""

    @kernel
    def initialise_dark(self) -> None:
        """In place of `initialise`: leave the ion so that `detect` finds it dark."""

    @kernel
    def initialise_bright(self) -> None:
        """In place of `initialise`: leave the ion so that `detect` finds it bright."""

    # From here on is the engine's side, which the built-in ions and the ndscan adapter refine.

    # The devices that it has asked for, by name.
    _devices: Mapping[str, Any] = {}
    # What its kernels have read from devices that they do not set.
    _found: Sequence[Mapping[str, Any]] = ()
    _is_open = _needs_restart = False
    # True if every shot ends in the state of `rest`, and gives itself slack.
    _self_paced = False
    # The likely cause of each symptom.
    _causes: Mapping[str, str] = {
        "overflow": "Look for stray light, or for ringing on the input that {name}.detect reads.",
        "no_count": "{name}.detect and {name}.presence must return a count of 0 or more.",
        "no_ion": "Load an ion, or check the light that {name}.rest leaves on, {name}.presence and "
        "qsq.presence_threshold.",
        "lost_in_shots": "Check that {name}.presence brings a dark ion back before it counts, and whether "
        "the ion heats up during the gates.",
        "underflow": "If only long trains do so, the core cannot sustain the gate period: lengthen the gap "
        "in {name}.gate. Otherwise {name}.initialise ends with too little slack, or {name}.detect "
        "sends an event after it has read a count: add a delay there.",
        "underflow_in_set_up": "Call self.core.break_realtime() after each slow step or input in "
        "{name}.rest, set_up, begin_block and the hooks that take a setting.",
        "not_bright": "Check that there is an ion, and the light and the input that {name}.detect uses.",
        "not_dark": "Check the pumping in {name}.initialise, the shelving in {name}.detect, stray light, "
        "and that no Urukul switch is held on by its CPLD bit.",
        "no_flip": "Check the light, the frequency and the pulse time of {name}.gate, and that no Urukul "
        "switch is held on by its CPLD bit.",
        "area": "{name}.gate must turn the qubit by π/2, not by π: check its pulse time and its frequency.",
        "inverted": "If that is intended, set bright_outcome = {other} in {name}. Otherwise "
        "{name}.initialise prepares the wrong state.",
    }

    @property
    def _author(self) -> Any:
        """The object that has the lab's own kernels."""
        return self

    @property
    def _name(self) -> str:
        return type(self._author).__name__

    def _open(self) -> None:
        self.host_setup()
        self._is_open, self._needs_restart = True, False

    def _close(self) -> None:
        """A run that is terminated during a pause has closed already."""
        if self._is_open:
            self._is_open = False
            self.host_cleanup()

    def _cause(self, symptom: str) -> str:
        return self._causes[symptom].format(name=self._name, other=1 - self.bright_outcome)

    def _offers(self, hook: str) -> bool:
        return getattr(type(self), hook) is not getattr(Apparatus, hook)

    def _missing_hooks(self) -> list[str]:
        """Those that would let SweepDetection or Recalibrate do more."""
        state = "initialise_bright" if self.bright_outcome else "initialise_dark"
        return [
            hook for hook in ("presence", *SETTERS.values(), "set_phase", state) if not self._offers(hook)
        ]

    def _settings_used(self) -> list[str]:
        return [
            *(name for name, hook in SETTERS.items() if self._offers(hook)),
            "threshold",
            *(["presence_threshold", "reload_timeout"] if self._offers("presence") else []),
            *(["min_gate_period"] if self.replay else []),
            "underflow_retries",
        ]

    def _constants(self) -> dict[str, Any]:
        """What the compiler fixes, and no setting describes."""
        return KernelCode(self, *REQUIRED, *OPTIONAL).constants()

    def _costs(self, settings: Settings) -> tuple[float, float] | None:
        """The seconds that a shot without gates takes, and that a gate adds. None: they must be measured."""
        return None

    def _words(self, settings: Settings) -> list[int]:
        """The settings, for `_load`. Refuses those that the devices cannot play."""
        return [*self._gate_words(settings), round(settings.detection_window * _FINE)]

    def _gate_words(self, settings: Settings) -> list[int]:
        """A recorded gate is out of date when these change."""
        return [
            round(settings.pi2_time * _FINE),
            round(settings.raman_frequency * _MICRO),
            round(settings.raman_amplitude * _FINE),
        ]

    @kernel
    def _give_slack(self) -> None:
        """Before a hook, which may then write to a dozen DDS channels."""
        earliest_mu = self.core.get_rtio_counter_mu() + _HOOK_SLACK_MU
        if now_mu() < earliest_mu:
            at_mu(earliest_mu)
        self._next_cycle()

    @kernel
    def _next_cycle(self) -> None:
        """The hook before may have taken the lanes of the present RTIO cycle."""
        at_mu((now_mu() + GRID_MU) & -GRID_MU)

    @kernel
    def _load(self, words: list[int64]) -> None:
        self._give_slack()
        self.set_pi2_time(float(words[0]) / _FINE)
        self._give_slack()
        self.set_frequency(float(words[1]) / _MICRO)
        self._give_slack()
        self.set_amplitude(float(words[2]) / _FINE)
        self._give_slack()
        self.set_detection_window(float(words[3]) / _FINE)
        self._give_slack()
        self.set_phase(0.0)

    @kernel
    def _survives(self, step) -> bool:  # type: ignore[no-untyped-def]
        """Call `step`. False if it met an error that another try may not meet."""
        try:
            step()
            return True
        except RTIOUnderflow:
            pass
        return False

    @kernel
    def _verify(self) -> None:
        """Before the first block of a kernel, and after an underflow."""

    @kernel
    def _ramsey(self, wait_mu: int64, phase: int32) -> bool:
        """Two gates, the second after a wait and with another phase. False if the wait was too short."""
        self.gate()
        second_mu = now_mu() + wait_mu
        self.set_phase(phase / TURN)
        if now_mu() > second_mu:
            return False
        at_mu(second_mu)
        self.gate()
        self.set_phase(0.0)
        return True

    @kernel
    def _tear_down(self) -> None:
        """After the last `rest` of a kernel."""

"""What a lab writes to connect its ion. docs/apparatus.md is the manual, and `Harness` the engine's side."""

from collections.abc import Mapping, Sequence
from typing import Any

from artiq.experiment import HasEnvironment, kernel
from numpy import int32, int64

from qsq_core.lab.apparatus._settings import Settings

REQUIRED = ("rest", "initialise", "gate", "detect")
# A Grabber has this many regions at most.
MOST_IONS = 32
# For each setting that an apparatus may let the engine vary, the hook that takes it.
SETTERS = {
    "pi2_time": "set_pi2_time",
    "raman_frequency": "set_frequency",
    "raman_amplitude": "set_amplitude",
    "detection_window": "set_detection_window",
}
OPTIONAL = (
    *SETTERS.values(), "set_phase", "gate_pulse", "presence", "initialise_dark", "initialise_bright",
    "set_up", "verify_devices", "begin_block", "detect_ions", "select",
)  # fmt: skip
# Every kernel of an apparatus. For an ndscan fragment, its adapter takes the last three.
KERNELS = (*REQUIRED, *OPTIONAL, "load_settings", "try_step", "end_kernel")


class Apparatus(HasEnvironment):
    """A lab's ion, as the kernels that make up a shot.

    A subclass needs `build`, which asks for devices and arguments as in any experiment, and the kernels
    `rest`, `initialise`, `gate` and `detect`. Every other method is an optional hook. The plugin chooses
    the circuits, and does the pauses, retries and records.

    Args:
        managers_or_parent: As for any `HasEnvironment`. The experiment makes its apparatus and passes this.

    Attributes:
        core: The core device. It is set before `host_setup`, so `build` need not ask for it.
        ions: How many ions `detect_ions` counts, up to 32. It may be set in `build` or `host_setup`.
        addressed: False to leave `select` unused, so that the drive is global.
        bright_outcome: The outcome that gives many photons: 0 if `initialise` prepares the bright state.
        replay: False if DMA cannot replay `gate`, because it reads an input or depends on absolute time.
            The CPU then plays each gate.
        plain_pulse: False if `gate` is a composite or a shaped pulse. No figure is then given that holds
            only for a plain one. The plugin finds this out by itself where the gate's events show it.
        defaults: Values of `qsq.*` settings, without the prefix, for as long as they have no dataset.
        dataset_names: For each calibrated setting that lives in a dataset of the lab's own, that dataset's
            name, as in `{"pi2_time": "raman.t_pi2"}`. Commits and rollbacks write it, in SI units.
        extra_settings: The names of the settings that `encode_settings` uses. They get datasets, and are
            recorded.
        self_paced: True if `initialise` makes its own slack, `presence` needs none, and every shot ends as
            `rest` would leave the ion. The plugin then adds no time between shots.
        likely_causes: Advice to show for a symptom, in place of the plugin's own. The keys are overflow,
            no_count, no_ion, lost_in_shots, underflow, underflow_in_set_up, underflow_in_presence,
            slow_words, frames, not_bright, not_dark, no_flip, area and inverted.
        wants_restart: Set it on the host, as from an RPC, to have `host_cleanup`, `host_setup` and `set_up`
            called again before the next block.
    """

    core: Any
    ions = 1
    addressed = True
    bright_outcome = 1
    replay = True
    plain_pulse = True
    defaults: Mapping[str, float] = {}
    dataset_names: Mapping[str, str] = {}
    extra_settings: Sequence[str] = ()
    self_paced = False
    likely_causes: Mapping[str, str] = {}
    wants_restart = False

    @kernel
    def rest(self) -> None:
        """Set every switch so that the ion is safe and cooled. It may follow a shot that was cut off."""

    @kernel
    def initialise(self) -> None:
        """Cool, and prepare |0⟩. It starts with slack, and must end with slack."""

    @kernel
    def gate(self) -> None:
        """Play one π/2 gate with its gap. It must move the cursor by the same amount every time."""

    @kernel
    def detect(self) -> int32:
        """Return the photons or camera counts of one ion. The shot is bright from `qsq.threshold`."""
        return int32(0)

    @kernel
    def detect_ions(self, counts: list[int32]) -> None:
        """In place of `detect`: fill `counts` with the count of each ion, as a Grabber's `input_mu` does."""
        counts[0] = int32(self.detect())

    @kernel
    def select(self, ion: int32) -> None:
        """Aim `set_phase` and `gate` at `ion`, and wait until the beam has settled. Needs `detect_ions`.

        It is called before each block, after `initialise`, and in a layer for each ion in turn, from 0 up.
        """

    def arm_for_block(self, shots: int) -> None:
        """On the host, before each block: have a camera drop its old frames, and await `shots` triggers."""

    def frames_of_block(self, shots: int) -> Sequence[tuple[float | None, Sequence[int]]]:
        """On the host, after each block: wait a while for `shots` frames, and return all that have come.

        With this hook, `detect_ions` only triggers the camera. A frame is its time in seconds on the camera's
        clock, or None, and a count for each ion. If the frames do not match the shots, those are all lost.
        """
        return []

    @kernel
    def presence(self) -> int32:
        """After `detect` or `rest`: return counts that reach `qsq.presence_threshold` if there is an ion.

        Of several ions, return the least count.
        """
        return int32(1)

    @kernel
    def initialise_dark(self) -> None:
        """In place of `initialise`: leave the ion so that `detect` finds it dark."""

    @kernel
    def initialise_bright(self) -> None:
        """In place of `initialise`: leave the ion so that `detect` finds it bright."""

    @kernel
    def set_pi2_time(self, seconds: float) -> None:
        """Before each block: make the gate's pulse last `seconds`."""

    @kernel
    def set_frequency(self, hertz: float) -> None:
        """Before each block: set the drive to `hertz`. The light must follow it hertz for hertz."""

    @kernel
    def set_amplitude(self, amplitude: float) -> None:
        """Before each block: set the drive's `amplitude`, from 0 to 1."""

    @kernel
    def set_detection_window(self, seconds: float) -> None:
        """Before each block: make `detect` count for `seconds`."""

    @kernel
    def set_phase(self, turns: float) -> None:
        """Turn the axis of the gates that follow by `turns` from its usual place.

        It is called between pulses, and with 0.0 before each block. It may move the cursor by up to 5 µs.
        """

    @kernel
    def gate_pulse(self) -> None:
        """Play the gate without its gap. This is used where `set_phase` keeps the pulses apart."""
        self.gate()

    def host_setup(self) -> None:
        """On the host, when the run has the core: at its start, and after each pause."""

    def host_cleanup(self) -> None:
        """On the host: before each pause, and at the end of the run."""

    @kernel
    def set_up(self) -> None:
        """At the start of each kernel, when other experiments may have used the devices."""

    def device_readings(self) -> Mapping[str, Mapping[str, float]]:
        """On the host, after `set_up`: return what that has read from devices which the run does not set.

        An example is `{"cooling_dds": {"frequency": 110e6}}`. The readings are recorded, and a change
        during a pause counts as a change of calibration.
        """
        return {}

    @kernel
    def verify_devices(self) -> None:
        """Before the first block of a kernel, and after an underflow, which may have cut a DDS write short.

        Read the devices back here, and raise `LabFault` from an RPC if they do not answer as they should.
        """

    @kernel
    def begin_block(self) -> None:
        """Before each block of shots. The place to record DMA traces and to fetch their handles."""

    @kernel
    def end_kernel(self) -> None:
        """After the last `rest` of each kernel."""

    def encode_settings(self, settings: Settings) -> list[int]:
        """On the host: return up to 20 integers that carry the `extra_settings` of `settings` to the kernel.

        Raise `InputError` here to refuse settings that the devices cannot play.
        """
        return []

    @kernel
    def load_settings(self, values: list[int64]) -> None:
        """First before each block: take the `values` that `encode_settings` gave, padded with zeros."""

    def expected_times(self, settings: Settings) -> tuple[float, float] | None:
        """On the host: return the seconds that a shot without gates takes at `settings`, and a gate's period.

        With None, the run starts with four shots that measure them.
        """
        return None

    @kernel
    def try_step(self, step) -> bool:  # type: ignore[no-untyped-def]
        """Call the kernel `step`, which takes a block or a shot, and return True.

        Override this to catch a passing error of your own. Return False for it, and the plugin keeps the
        shots before it and goes on. The run ends if the error keeps coming with no good shot in between.
        """
        step()
        return True

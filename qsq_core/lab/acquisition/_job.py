"""One block's orders for the kernel. They travel by RPC, so that nothing about a shot is compiled in."""

from dataclasses import dataclass, field
from typing import Any

from artiq.experiment import kernel
from numpy import int64

from qsq_core.base import InputError, require_count
from qsq_core.data.record import Preparation
from qsq_core.lab.acquisition._requests import Request, RollCall
from qsq_core.lab.acquisition._slots import code_of
from qsq_core.lab.apparatus import Harness, on_grid, vet_detection, vet_replay, vet_thresholds
from qsq_core.theory.circuits import GERM
from qsq_core.theory.words import ALPHABETS

# The values of `Job.action` and `Job.preparation`.
LEAVE, MEASURE, LOOK_FOR_ION = range(3)
USUAL, BRIGHT, DARK = range(3)
_PREPARATIONS = {Preparation.USUAL: USUAL, Preparation.BRIGHT: BRIGHT, Preparation.DARK: DARK}

# Short enough to shuffle drift away; long enough to hide the RPC between blocks.
BLOCK_SHOTS = 50
_EXTRA_SETTINGS = 20
# A job is a list of integers. Its times, frequencies, amplitudes and phases are multiplied by these.
PER_SECOND, PER_HERTZ, PER_AMPLITUDE, PER_TURN = 1e15, 1e6, 1e12, 1 << 16

# The compiler takes an attribute's type from its value on the host.
_INT64: Any = int64(0)


@dataclass(eq=False)
class Job:
    """The same class holds the orders on the host and in the kernel.

    Attributes:
        circuit: The `kind` of the circuit.
        lengths: Each shot's number of gates, of a random word's letters, or of a germ's repeats.
        turns: How many addressed ions take turns in each layer, or else 1.
        ion: The addressed ion that is selected when a circuit begins.
        first_states: The state that each random word opens with: for each shot, those of its `turns`.
        most_gates: A limit on a shot's gates. A train's traces are recorded for this, so that the time
            before a block does not depend on the lengths that were drawn for it.
        alphabet: The place of a random word's alphabet in `ALPHABETS`.
        key_low, key_high, first_word: The halves of the key of the letters, and the first shot's number.
            Each further turn takes the next `shots` numbers.
        germ: The code of a germ's pulses.
        gate_period_mu: The period of a train. A word's slots are lengthened to this.
        min_slot_mu: The shortest slot that DMA is trusted to sustain.
        skips_phases: 1 if `set_phase` may leave out a phase that it has set already, or else 0.
        switch_mu: The wait for the light to go off, before the phase is put back to 0.
        cooling_mu: The cooling before each look for the ion.
        gate_version: Changes whenever a setting changes that could shape the gate.
        extra_settings: What the apparatus's `encode_settings` gave.
    """

    core: Any = None
    action: int = _INT64
    preparation: int = _INT64
    circuit: int = _INT64
    shots: int = _INT64
    most_gates: int = _INT64
    ramsey_wait_mu: int = _INT64
    ramsey_phase: int = _INT64
    alphabet: int = _INT64
    key_low: int = _INT64
    key_high: int = _INT64
    first_word: int = _INT64
    germ: int = _INT64
    gate_period_mu: int = _INT64
    min_slot_mu: int = _INT64
    switch_mu: int = _INT64
    presence_threshold: int = _INT64
    cooling_mu: int = _INT64
    pi2_time: int = _INT64
    frequency: int = _INT64
    amplitude: int = _INT64
    detection_window: int = _INT64
    gate_version: int = _INT64
    turns: int = _INT64
    ion: int = _INT64
    skips_phases: int = _INT64
    lengths: list[Any] = field(default_factory=lambda: [_INT64] * BLOCK_SHOTS)
    first_states: list[Any] = field(default_factory=lambda: [_INT64] * BLOCK_SHOTS)
    extra_settings: list[Any] = field(default_factory=lambda: [_INT64] * _EXTRA_SETTINGS)

    def pack(self, ions: int) -> list[int]:
        """Pack the orders for a kernel that addresses so many `ions`. The length depends on nothing else."""
        _, *scalars, lengths, states, extra = vars(self).values()
        lists = [
            *_padded(lengths, BLOCK_SHOTS),
            *_padded(extra, _EXTRA_SETTINGS),
            *_padded(states, BLOCK_SHOTS * ions),
        ]
        return [*map(int, lists + scalars)]

    @kernel
    def unpack(self, values: list[int64]) -> None:
        for shot in range(BLOCK_SHOTS):
            self.lengths[shot] = values[shot]
        for index in range(_EXTRA_SETTINGS):
            self.extra_settings[index] = values[BLOCK_SHOTS + index]
        for index in range(len(self.first_states)):
            self.first_states[index] = values[BLOCK_SHOTS + _EXTRA_SETTINGS + index]
        [
            self.action, self.preparation, self.circuit, self.shots, self.most_gates,
            self.ramsey_wait_mu, self.ramsey_phase, self.alphabet, self.key_low, self.key_high,
            self.first_word, self.germ, self.gate_period_mu, self.min_slot_mu,
            self.switch_mu, self.presence_threshold, self.cooling_mu,
            self.pi2_time, self.frequency, self.amplitude, self.detection_window, self.gate_version,
            self.turns, self.ion, self.skips_phases,
        ] = values[BLOCK_SHOTS + _EXTRA_SETTINGS + len(self.first_states) :]  # type: ignore[assignment]  # fmt: skip


def kernel_job(core: Any, ions: int) -> Job:
    """Make the kernel's own copy of the orders, with room for so many addressed `ions`."""
    return Job(core, first_states=[_INT64] * (BLOCK_SHOTS * ions))


def job_for(request: Request, harness: Harness, gate_time: float = 0.0) -> Job:
    """Make the job, or refuse what the apparatus cannot play. Words need `gate_time`, a train's period."""
    settings, circuit, ref_period = request.settings, request.circuit, harness.apparatus.core.ref_period
    row = circuit.row
    for hook in (request.preparation.value, *(["set_phase"] if row.ramsey_wait else [])):
        if not harness.offers(hook):
            raise InputError(f"the shots of stage {request.stage!r} need a kernel {harness.name}.{hook}")
    switch_time = settings.switch_time if "switch_time" in harness.settings_used() else 0.0
    extra = harness.apparatus.encode_settings(settings)
    if len(extra) > _EXTRA_SETTINGS:
        raise InputError(
            f"{harness.name}.encode_settings may give {_EXTRA_SETTINGS} values, not {len(extra)}"
        )
    vet_thresholds(harness, settings)
    vet_detection(harness)
    vet_replay(harness, settings)
    job = Job(
        action=MEASURE,
        preparation=_PREPARATIONS[request.preparation],
        circuit=circuit.kind,
        shots=request.shots,
        most_gates=circuit.most_gates,
        switch_mu=on_grid(switch_time, ref_period),
        gate_period_mu=on_grid(gate_time, ref_period),
        min_slot_mu=round(settings.min_slot_period / ref_period),
        # Without a check of its own, an apparatus gives the count 1.
        presence_threshold=settings.presence_threshold if harness.offers("presence") else 1,
        cooling_mu=on_grid(settings.cooling_time, ref_period),
        pi2_time=round(settings.pi2_time * PER_SECOND),
        frequency=round(settings.raman_frequency * PER_HERTZ),
        amplitude=round(settings.raman_amplitude * PER_AMPLITUDE),
        detection_window=round(settings.detection_window * PER_SECOND),
        ramsey_wait_mu=on_grid(row.ramsey_wait or 0.0, ref_period),
        ramsey_phase=round((row.ramsey_phase or 0.0) * PER_TURN) % PER_TURN,
        alphabet=list(ALPHABETS).index(row.word) if row.word in ALPHABETS else 0,
        germ=code_of(circuit.repeated_pulses),
        lengths=[row.length] * BLOCK_SHOTS,
        extra_settings=extra,
    )
    if isinstance(request, RollCall):
        job.presence_threshold = 0
    _aim(job, request, harness)
    job.gate_version = hash((job.pi2_time, job.frequency, job.amplitude, job.ion, *extra))
    if circuit.is_word or job.turns > 1:
        require_set_phase(harness)
        vet_replay(harness, settings, words=True)
        job.skips_phases = int(harness.skips_phases)
    return job


def _aim(job: Job, request: Request, harness: Harness) -> None:
    """Set which ions take turns, and which is selected. Ions that take turns play a train as a germ."""
    circuit, takes_turns = request.circuit, harness.addressed and request.all_ions
    job.turns = harness.ions if takes_turns and request.aimed_at is None else 1
    if request.aimed_at is not None:
        job.ion = require_count("aimed_at", request.aimed_at, 0, harness.ions - 1)
    elif harness.addressed:
        # A layer begins with the last ion selected, as the layer before it would have left things.
        job.ion = harness.ions - 1 if job.turns > 1 else harness.ion
    if job.turns > 1 and circuit.is_train and not circuit.is_drawn:
        job.circuit, job.germ = GERM, code_of([0])
    elif job.turns > 1 and not circuit.is_word:
        raise InputError(f"addressed ions can play the shots of stage {request.stage!r} only one at a time")


def require_set_phase(harness: Harness) -> None:
    if not harness.offers("set_phase"):
        raise InputError(
            f"{harness.name} cannot play words, which need pulses of four phases. Add a kernel "
            "set_phase(self, turns) that sets the drive's phase, as self.dds.set(frequency, turns, "
            "amplitude) does. CertifyGate needs no such hook"
        )


def _padded(values: list[Any], size: int) -> list[Any]:
    return [*values, *[0] * (size - len(values))]

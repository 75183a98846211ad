"""The driver of the simulated core device."""

import logging
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from artiq.language.core import kernel, set_time_manager

from qsq_core.data.analysis import COINS_STAGE
from qsq_core.data.record import Block
from qsq_core.sim.crate._crate import Crate
from qsq_core.sim.crate._embedding import AsyncRpcFailure, Driver, Embedding, body_of
from qsq_core.sim.crate._rtio import COARSE_MU, CoreFault
from qsq_core.sim.ion import NS, Trap, WordLog, pulses_per_gate
from qsq_core.theory.words import ALPHABETS

COMPILE_COST_MU = 1_943_000_000
LOAD_COST_MU = 50_000_000
SAFE_SLACK_MU = 125_000

# ARTIQ reports the errors that hardware only logs here, when a kernel ends.
_comm_logger = logging.getLogger("artiq.coredevice.comm_kernel")


class _Connection:
    """The core device serves one connection: a new one evicts the last."""

    def __init__(self, crate: Crate) -> None:
        self._crate = crate
        self._is_open = False

    def open(self) -> None:
        if not self._is_open:
            self._crate.load_state()
        elif self._crate.connected_core is not self:
            raise ConnectionResetError("another run has used the core device: close the core before pausing")
        self._is_open = True
        self._crate.connected_core = self

    def close(self) -> None:
        if self._is_open and self._crate.connected_core is self:
            self._crate.connected_core = None
            self._crate.rtio.drain()
        self._is_open = False


class Core(Driver):
    """A simulated core device, with the methods of ARTIQ's `Core`.

    It runs kernels as Python, and charges each call the time that it would take on hardware, so that a slow
    kernel underflows. Errors that hardware only logs are fatal here.

    Args:
        dmgr: ARTIQ's device manager, which passes itself.
        crate_device: The name of the `Crate` in the device database.
    """

    ref_period = NS
    ref_multiplier = COARSE_MU
    coarse_ref_period = NS * COARSE_MU

    def __init__(self, dmgr: Any, crate_device: str = "simulated_crate") -> None:
        self.core = self
        self.crate: Crate = dmgr.get(crate_device)
        self.rtio = self.crate.rtio
        self.comm = _Connection(self.crate)
        self._has_run = False
        self._launched = False
        self._words: dict[int, WordLog] = {}
        self._recorded: set[int] = set()
        self._word_stage = ""

    def run(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if self.rtio.in_kernel:
            return body_of(function)(*args, **kwargs)
        embedding = self._compile(args)
        result = self._launch(embedding, function, args, kwargs)
        embedding.write_back()
        return result

    def precompile(self, function: Any, *args: Any, **kwargs: Any) -> Callable[[], Any]:
        """Compile now and run later, any number of times. Attributes are never written back."""
        if not hasattr(function, "artiq_embedded"):
            raise ValueError("Argument is not a kernel")
        if hasattr(function, "__self__"):
            args = (function.__self__, *args)
        embedding = self._compile(args)
        return lambda: self._launch(embedding, function, args, kwargs)

    def close(self) -> None:
        self.comm.close()

    def seconds_to_mu(self, seconds: float) -> np.int64:
        """Rounds down, as ARTIQ's does."""
        return np.int64(seconds // self.ref_period)

    def mu_to_seconds(self, mu: int) -> float:
        return mu * self.ref_period

    @kernel
    def get_rtio_counter_mu(self) -> int:
        return self.rtio.wall

    @kernel
    def wait_until_mu(self, cursor_mu: int) -> None:
        self.rtio.wait_until(int(cursor_mu))

    @kernel
    def reset(self) -> None:
        """Drop queued events and put the cursor 125 µs ahead of the wall clock."""
        self.crate.reset()
        self.rtio.now = self.rtio.wall + SAFE_SLACK_MU

    @kernel
    def break_realtime(self) -> None:
        """Move the cursor forward, if need be, to 125 µs ahead of the wall clock."""
        self.rtio.now = max(self.rtio.now, self.rtio.wall + SAFE_SLACK_MU)

    def unix_time(self) -> float:
        """The simulated clock, which a run's file uses in place of the computer's."""
        return self.crate.epoch + self.crate.time

    def provenance(self) -> dict[str, Any]:
        """For the result file: the truth about the latest gate or gate set, and the ion's parameters.

        With several ions, `true_fidelities` has an entry for each. `true_fidelity` is then that of the worst
        ion whose shots were recorded.
        """
        crate = self.crate
        truths = [self._truth(index) for index in range(len(crate.ions))]
        recorded = [truths[index] for index in self._recorded] or truths
        known = [truth for truth in recorded if truth[0] is not None]
        best, in_lab_frame = min(known, key=lambda truth: truth[0] or 0.0, default=(None, None))
        provenance: dict[str, Any] = {
            "true_fidelity": best,
            "lab_frame_fidelity": in_lab_frame,
            "seed": crate.seed,
            "parameters": asdict(crate.parameters),
        }
        if len(truths) > 1:
            provenance |= {"true_fidelities": [truth[0] for truth in truths], "layout": asdict(crate.layout)}
        return provenance

    def note_block(self, block: Block) -> None:
        """Hear from the recorder what the latest shots were for. Only `provenance` depends on this.

        Args:
            block: The block that has just been taken.
        """
        index, trap = block.ion, self.crate.trap
        if index >= len(self.crate.ions):
            return
        ion = self.crate.ions[index]
        if block.stage != COINS_STAGE:
            self._recorded.add(index)
        seen = list(ion.latest_shots)
        own = seen[-len(block.photons) :]
        ion.latest_shots.clear()
        if (block.is_train or block.last_states is not None) and block.stage != self._word_stage:
            self._words.clear()
        if block.last_states is None:
            pulses = pulses_per_gate(block.shot_lengths.tolist(), seen) if block.is_train else None
            if pulses and pulses > 1:
                ion.log.note_composite(pulses, own)
            return
        self._word_stage = block.stage
        if index not in self._words:
            self._words[index] = WordLog(ALPHABETS[block.circuit.row.word], ion.parameters)
        words = self._words[index]
        if not words.knows_phases:
            words.learn_phases([pulses for pulses, _ in block.words()], seen)
        if words.pulses_per_gate > 1:
            ion.log.note_composite(words.pulses_per_gate, own)
        words.note_shots(block.round, own, ion.log.gate)
        if isinstance(trap, Trap):
            for player, log in self._words.items():
                log.layer = trap.layer_of(player, sorted(self._words))

    def _truth(self, index: int) -> tuple[float | None, float | None]:
        """Return an ion's fidelity in the best basis, and for a single gate also in the lab's frame."""
        if self._words:
            return self._words[index].mean_fidelity() if index in self._words else None, None
        ion = self.crate.ions[index]
        return (ion.true_fidelity(), ion.true_fidelity(lab_frame=True)) if self._has_run else (None, None)

    def _compile(self, args: tuple[Any, ...]) -> Embedding:
        self.crate.compilations += 1
        self.rtio.wall += COMPILE_COST_MU
        return Embedding(self.rtio, args)

    def _launch(
        self, embedding: Embedding, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> Any:
        if self._launched:
            raise CoreFault("an RPC cannot start a kernel while another is running")
        crate, rtio = self.crate, self.rtio
        self.comm.open()
        rtio.wait_until(rtio.wall + LOAD_COST_MU)
        if not self._has_run:
            for ion in crate.ions:
                ion.forget_gate()
        crate.launches += 1
        set_time_manager(rtio)
        rtio.start_kernel()
        self._has_run = self._launched = True
        try:
            result = embedding.run(body_of(function), args, kwargs)
            rtio.play_until(rtio.wall)
            return result
        except AsyncRpcFailure as failure:
            raise failure.args[0] from None
        except CoreFault:
            rtio.abandon()
            raise
        finally:
            self._launched = rtio.in_kernel = False
            # As on hardware, an error from before this kernel is reported with it.
            since, crate.errors_reported = crate.errors_reported, crate.time
            if any(since <= time < crate.time for time in crate.parameters.logged_error_times):
                _comm_logger.warning("collision(s) reported during kernel execution")
            crate.save_state()

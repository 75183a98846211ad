"""The host's side of circuits that each shot draws afresh: what the kernel is sent, and what is kept."""

import secrets
from dataclasses import replace
from typing import Any

import numpy as np

from qsq_core.lab.acquisition._job import Job
from qsq_core.lab.acquisition._link import JobCounts
from qsq_core.lab.apparatus import LabFault
from qsq_core.theory.circuits import Circuit, Drawn


class Draws:
    """A word's letters follow from the run's key and the word's number. No number is used twice.

    The key is fresh, unless the user has given a `seed`. Then it follows from that and the `rid`, because a
    chain submits the same seed in every cycle, and must not test a gate on the words that it was chosen by.
    """

    def __init__(self, rng: np.random.Generator, seed: int | None, rid: int = 0) -> None:
        self._rng = rng
        self._key = secrets.randbits(64)
        if seed is not None:
            self._key = int(np.random.default_rng([seed, 1, rid]).integers(1 << 63))
        self._next_word = 0
        # The scale of each word in the latest job. The kernel needs only the lengths.
        self._scales: Any = None

    def orders(self, circuit: Circuit, job: Job, shots: int) -> Job:
        """Give the job for one block of `shots` shots, with what those draw."""
        job = replace(job, shots=shots)
        if circuit.is_drawn:
            drawn = circuit.draw(shots, self._rng)
            job.lengths, self._scales = drawn.lengths.tolist(), drawn.scales
            if drawn.first_states is not None:
                # Addressed ions share the lengths. Each has first states and word numbers of its own.
                others = [circuit.draw(shots, self._rng).first_states for _ in range(job.turns - 1)]
                job.first_states = np.array([drawn.first_states, *others]).T.ravel().tolist()
                job.key_high, job.key_low = divmod(self._key, 1 << 32)
                job.first_word, self._next_word = self._next_word, self._next_word + shots * job.turns
        return job

    def block_fields(self, circuit: Circuit, job: Job, reading: JobCounts, turn: int = 0) -> dict[str, Any]:
        """Give what rebuilds the shots of a `turn`, and check that the kernel played those."""
        taken = len(reading.photons)
        if not circuit.is_drawn:
            return {}
        lengths = np.array(job.lengths[:taken])
        if not circuit.is_word:
            return {"drawn_lengths": lengths}
        first_states = np.array(job.first_states[turn :: job.turns][:taken])
        first_word = job.first_word + turn * job.shots
        words = circuit.words(self._key, first_word + np.arange(taken), Drawn(lengths, first_states))
        last_states = [state for _, state in words]
        whole = taken - reading.underflow
        if reading.last_states[:whole, turn].tolist() != last_states[:whole]:
            raise LabFault(
                "The core played other words than the host worked out from the same key, so this block is "
                "not recorded. That is a fault of the plugin or of ARTIQ's compiler: please report it."
            )
        return {
            "drawn_lengths": lengths,
            "drawn_scales": self._scales[:taken],
            "first_states": first_states,
            "last_states": np.array(last_states),
            "word_key": self._key,
            "first_word": first_word,
        }

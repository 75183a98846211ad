"""The public functions that certify on any platform that returns single shots."""

import os
from collections.abc import Mapping
from typing import Any

from qsq_core.base import InputError, require_count
from qsq_core.data.platform._journal import Journal
from qsq_core.data.platform._loop import certify_on
from qsq_core.theory.counts import READOUT_CROSSTALK, Budget, Options
from qsq_core.theory.methods import (
    TRAIN_METHODS,
    Certificate,
    Play,
    PlayWords,
    TrainPlayer,
    WordPlayer,
    method_named,
    seeded_generator,
)
from qsq_core.theory.words import alphabet_named

# Enough for a Clifford of infidelity 2e-7.
_MAX_PULSES = 8 * 10**6


def run_words(
    play: PlayWords,
    *,
    shots: int,
    confidence: float = 0.99,
    seed: int | None = None,
    alphabet: str = "cliffords",
    target_fidelity: float | None = None,
    trimmed_share: float | None = None,
    previous: Mapping[str, Any] | None = None,
    max_length: int | None = None,
    ions: int | None = None,
    addressed: bool = False,
    readout_crosstalk: float = READOUT_CROSSTALK,
    out: str | os.PathLike[str] | None = None,
) -> Certificate:
    """Plan, play and certify a whole gate set, even if it drifts, from a fresh random word in every shot.

    Args:
        play: Called as `play([word, ...])`. It must take one shot for each word, from |0⟩ and in that order,
            and return their outcomes: 0, 1, or None if the qubit was lost. A word is a list of integers from
            0 to 3, first pulse first: π/2 pulses whose phases are that many quarter turns. It may be empty.
            Play every pulse as it stands: do not merge, sort or retry any.
        shots: The most outcomes to ask for, at least 100, those for planning and advice included. Lost
            shots are made up for, up to as many again.
        confidence: The least chance that the bound is true.
        seed: Fixes the words. Leave it unset in the lab: the guarantee needs fresh ones.
        alphabet: "cliffords" bounds the mean error of the 24 Cliffords, the figure that randomised
            benchmarking estimates. "pulses" bounds that of the four pulses.
        target_fidelity: Stop as soon as this is certified, or is clearly out of reach.
        trimmed_share: The most of the worst shots that the bound may set aside: 0.02, 0.05, 0.1, 0.25 or 0.5.
            With a target the default is 0.1. Otherwise it is 0.1, or more if that is 1.5 times as tight.
        previous: An earlier certificate of these gates, or its JSON. It shortens the pilot, and enters no
            bound.
        max_length: The most pulses in a word, for each ion. None allows 8 million.
        ions: How many ions each shot reads. `play` then returns for each shot a sequence of that many
            outcomes, or None if any ion was lost. Each ion gets a certificate, and all hold at once.
        addressed: Whether each ion plays a word of its own. A shot is then a list of layers, and a layer a
            list of words, one for each ion. Play them in order, and begin no layer until the last has ended.
        readout_crosstalk: The most by which the other ions change a detector's chance of reading bright.
        out: A new results file, such as "run.h5", from which `qsq analyze` repeats the certificate. Until it
            is written, a checkpoint beside it holds every answer.

    Returns:
        The certificate. It bounds the mean fidelity of a letter over the best shots: see its `scope`. Lost
        shots count as wrong.

    Raises:
        InputError: If an argument, or what `play` returns, is unusable.
        BaseException: Whatever `play` raises, or KeyboardInterrupt. `out` is written first, and the
            exception's attribute `certificate` is that of the shots so far.

    Example:
        >>> import numpy as np
        >>> from qsq_core import run_words
        >>> rng = np.random.default_rng(1)
        >>> def outcome(word):  # a simulated qubit that loses 0.2 % of its contrast in each pulse
        ...     x, y, z = 0, 0, 0.99 * 0.998 ** len(word)
        ...     for pulse in word:
        ...         x, y, z = ((x, -z, y), (z, y, -x), (x, z, -y), (-z, y, x))[pulse]
        ...     return int(rng.random() < (1 - z) / 2)
        >>> certificate = run_words(lambda words: map(outcome, words), shots=4000, seed=1)
        >>> 0.994 < certificate.fidelity_lower_bound < 0.998
        True
    """
    if not callable(play):
        raise InputError(f"play must be a function that takes a list of words, not {play!r}")
    options = Options(
        method="words",
        confidence=confidence,
        target_fidelity=target_fidelity,
        alphabet=alphabet_named(alphabet).name,
        trimmed_share=trimmed_share,
        ions=1 if ions is None else ions,
        addressed=addressed,
        readout_crosstalk=readout_crosstalk,
    )
    if addressed and ions is None:
        raise InputError("addressed=True needs the number of ions")
    longest = _MAX_PULSES if max_length is None else require_count("max_length", max_length, 8) // 2 * 2
    budget = Budget(shots=shots, max_length=min(longest, _MAX_PULSES))
    player = WordPlayer(play, seeded_generator(seed), ions, addressed)
    return certify_on(player, Journal("run_words", options, budget, seed, out), previous)


def run_shots(
    play: Play,
    *,
    shots: int,
    confidence: float = 0.99,
    seed: int | None = None,
    method: str = "robust",
    previous: Mapping[str, Any] | None = None,
    target_fidelity: float | None = None,
    trimmed_share: float | None = None,
    max_length: int = 10**6,
    out: str | os.PathLike[str] | None = None,
) -> Certificate:
    """Plan, play and certify a π/2 gate, even if it drifts, on a platform that returns single shots.

    Args:
        play: Called as `play([n, ...])`. It must take one shot of n gates for each n, in that order, and
            return their outcomes: 0, 1, or None if the qubit was lost. It must not sort, drop or repeat any.
        shots: The most outcomes to ask for, at least 100. Lost shots are made up for, up to as many again.
        confidence: The least chance that the bound is true.
        seed: Fixes the lengths that are drawn. Leave it unset in the lab: the guarantee needs fresh ones.
        method: "robust" allows for drift. "sharp" is tighter on a steady gate, and "paper" is the paper's.
        previous: An earlier certificate of this gate, or its JSON. It saves shots, and enters no bound.
        target_fidelity: Stop as soon as this is certified, or is clearly out of reach.
        trimmed_share: The largest share of the shots that the bound may set aside: 0.1, 0.25 or 0.5. None
            means 0.1 with a target, and otherwise the least that gives a good bound.
        max_length: The most gates in one shot. Even, and at least 8.
        out: A new results file, such as "run.h5", from which `qsq analyze` repeats the certificate. Until it
            is written, a checkpoint beside it holds every answer.

    Returns:
        The certificate. The robust method bounds the mean fidelity of the best shots: see its `scope`.

    Raises:
        InputError: If an argument, or what `play` returns, is unusable.
        BaseException: Whatever `play` raises, or KeyboardInterrupt. `out` is written first, and the
            exception's attribute `certificate` is that of the shots so far.

    Example:
        >>> import numpy as np
        >>> from qsq_core import run_shots
        >>> rng = np.random.default_rng(1)
        >>> def play(lengths):  # a simulated qubit that loses 0.1 % of its contrast in each gate
        ...     n = np.array(lengths)
        ...     return rng.binomial(1, (1 - 0.99 * 0.999**n * np.cos(n * np.pi / 2)) / 2)
        >>> run_shots(play, shots=2000, seed=1).fidelity_lower_bound > 0.997
        True
    """
    method_named(method, TRAIN_METHODS)
    options = Options(
        method=method, confidence=confidence, target_fidelity=target_fidelity, trimmed_share=trimmed_share
    ).for_a_new_run()
    journal = Journal("run_shots", options, Budget(shots=shots, max_length=max_length), seed, out)
    return certify_on(TrainPlayer(play, seeded_generator(seed)), journal, previous)

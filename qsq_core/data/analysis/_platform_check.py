"""Faults of a platform that is not ARTIQ: it may merge pulses, swap the labels, or reorder the results.

Merged pulses make every sequence look as good as a short one, and so give a false certificate. Real pulses
must fail more often in a long enough sequence.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from qsq_core.data.record import DECAY_STAGE, CertifiedStage, Run
from qsq_core.theory.certify import Caveat, with_caveats
from qsq_core.theory.counts import Shots
from qsq_core.theory.methods import Certificate
from qsq_core.theory.words import alphabet_named

# A pulse with an error of 1e-6 spoils one in ten sequences of this length.
ALWAYS_LONG_ENOUGH = 10**5
# In units of 1/(1 − F). A gate ten times better than its bound F spoils four in ten such sequences.
_DEPTH = 8
# Merged pulses reach this G in about one run of 1,000. A smaller rise of the wrong share could be drift.
_BEYOND_CHANCE, _LEAST_RISE = 16, 0.03
# Fewer shots than this cannot show that the outcomes are mixed up.
_FEWEST = 25
_IF_MERGED = (
    "A compiler that merges them makes the bound false. Turn off the provider's optimisation, since barriers "
    "are not enough."
)
_SWAPPED = (
    "Most outcomes are the opposite of what is due, so the labels look swapped. play must return 0 for the "
    "state that each shot starts in, and 1 for the other."
)
_REORDERED = (
    "The outcomes have nothing to do with the sequences, even the shortest. Check the order of the results: "
    "play must return them as it was given the shots, and within a shot in the order of the ions. If it "
    "does, then preparation or readout fails outright."
)


def telling_length(certificate: Certificate) -> int | None:
    """How many pulses must show decay, if the certificate's gates are real. None if it has no bound."""
    bounds = [(each.wider_bound or each).fidelity_lower_bound for each in certificate.ions or [certificate]]
    gate_set = certificate.gate_set
    pulses_per_letter = alphabet_named(gate_set.alphabet).pulses_per_letter if gate_set else 1
    best = max(filter(None, bounds), default=None)
    return None if best is None else math.ceil(_DEPTH * pulses_per_letter / max(1 - best, 1e-12))


def shows_decay(played: Sequence[Shots], long: Sequence[Shots], ions: int) -> bool:
    """Whether, for each ion, the shots beyond some length are wrong far more often than the others.

    `played` has the blocks of the certification, and `long` those of `DECAY_STAGE`.
    """
    return all(_rises(*_judged(played, long, ion)) for ion in range(ions))


def _rises(pulses: NDArray[np.float64], wrong: NDArray[np.bool_], ones: NDArray[np.bool_]) -> bool:
    for limit in 2 ** np.arange(3, int(pulses.max(initial=1)).bit_length()):
        # Readout errors differ between the outcomes, so shots are compared only if the same one is due.
        cells = 4 * (ones ^ wrong) + 2 * (pulses >= limit) + wrong
        tables = np.bincount(cells[pulses > 0], minlength=8).reshape(2, 2, 2)
        if sum(map(_evidence, tables)) > _BEYOND_CHANCE:
            return True
    return False


def _evidence(table: NDArray[np.int64]) -> float:
    """Give the G statistic of a rise. Rows are short and long shots, and columns right and wrong ones."""
    shots = table.sum(axis=1)
    if not shots.all() or np.diff(table[:, 1] / shots)[0] < _LEAST_RISE:
        return 0.0
    return 2 * float(rel_entr(table, np.outer(shots, table.sum(axis=0)) / shots.sum()).sum())


def with_platform_checks(certificate: Certificate, run: Run, certification: CertifiedStage) -> Certificate:
    """Add the caveat `no_decay` to a bound that needs it, and name the faults that leave no bound."""
    played, long = (
        [block.outcomes() for block in run.blocks if block.stage == stage]
        for stage in (certification.stage, DECAY_STAGE)
    )
    if telling_length(replace(certificate, ions=None)) is None and (advice := _mixed_up(certificate, played)):
        certificate = replace(certificate, advice=advice)
    needed, ions = telling_length(certificate), certification.options.ions
    if needed is None or shows_decay(played, long, ions):
        return certificate
    longest = _judged(played, long, 0)[0].max(initial=0)
    seen = f"Sequences of up to {longest:,.0f} pulses showed no clear decay"
    if certification.budget.max_length < min(needed, ALWAYS_LONG_ENOUGH):
        message = f"{seen}, but max_length allows none long enough to tell good pulses from merged ones."
        caveats = (*certificate.caveats, Caveat("no_decay", f"{message} {_IF_MERGED}"))
        return replace(certificate, caveats=caveats)
    cause = "so the pulses look merged" if long else "and the run ended before it could test for merged ones"
    doubted = with_caveats(certificate, Caveat("no_decay", f"{seen}, {cause}. {_IF_MERGED}"))
    advice = (
        "Make sure that the platform plays every pulse. If it does, run again with a higher target or none."
    )
    return replace(doubted, advice=advice) if certificate.fidelity_lower_bound else doubted


def _mixed_up(found: Certificate, played: Sequence[Shots]) -> str:
    """Give advice for outcomes that are no better than chance, where the pulses cannot be to blame."""
    own = [block for block in played if block.ion == (found.ion or 0)]
    empty = [block for block in own if not block.circuit.most_gates]
    # Later rounds may hold only shots with one right outcome, whose order does not matter.
    early = [block for block in own if empty and block.round <= empty[0].round]
    bare = np.hstack([np.zeros(0), *(b.ones[~b.lost] for b in empty if b.round == empty[0].round)])
    _, wrong, ones = _judged(early, (), found.ion or 0)
    # Bad pulses spare the shots that have none, and a stuck detector gives only one outcome.
    if len(ones) < _FEWEST or not bare.sum() > 0.1 * len(bare) or not 0.2 < ones.mean() < 0.8:
        return ""
    if bare.mean() > 0.75 and wrong.mean() > 0.5:
        return _SWAPPED
    return _REORDERED if wrong.mean() > 0.3 else ""


def _judged(
    played: Sequence[Shots], long: Sequence[Shots], ion: int
) -> tuple[NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_]]:
    """Give for each kept shot with a right outcome its pulses, if it was wrong, and if it gave 1."""
    # The germs of a certification have no right outcome.
    blocks = [block for block in played if block.circuit.is_drawn or not block.circuit.is_word]
    own = [block for block in (*blocks, *long) if block.ion == ion]
    pulses, wrong, ones = np.hstack([np.zeros((3, 0)), *_columns(own)])
    return pulses, wrong > 0, ones > 0


def _columns(blocks: Sequence[Shots]) -> Iterator[NDArray[np.float64]]:
    for block in blocks:
        circuit, kept = block.circuit, ~block.lost
        each = circuit.gates_in(np.ones(1, np.int64)) - circuit.gates_in(np.zeros(1, np.int64))
        if circuit.is_word:
            right = block.right_outcomes if circuit.is_drawn else np.zeros(len(kept), bool)
        else:
            right, kept = block.lengths % 4 == 2, kept & (block.lengths % 2 == 0)
        yield np.array([block.lengths * each, block.ones != right, block.ones])[:, kept]

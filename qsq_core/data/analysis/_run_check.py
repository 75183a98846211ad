"""Signs that a stored run is not as it was taken: blocks are missing, or lengths contradict their scale.

A drift-proof bound holds for any beginning of a run, and for the lengths' true distribution only.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from qsq_core.data.analysis._coins import COINS_STAGE
from qsq_core.data.record import DECAY_STAGE, Block, Run, quoted
from qsq_core.theory.certify import Caveat
from qsq_core.theory.circuits import Circuit

# In standard errors. An honest run exceeds this less than once in a million.
_CONTRADICTED = 5.5
# Stored lengths are held against this many times as many fresh ones, up to a limit that keeps it quick.
_FRESH_PER_STORED, _MOST_FRESH = 8, 200_000
_MISSING = "A bound on a run with gaps can be too good. Analyse the original file."


def check_run(run: Run) -> tuple[dict[str, tuple[Caveat, ...]], list[str]]:
    """Return the caveats of each certified stage, and notes on blocks that belong to none."""
    kept: dict[str, Counter[int]] = defaultdict(Counter)
    drawn: dict[str, list[Block]] = defaultdict(list)
    places: dict[str, list[int]] = defaultdict(list)
    for place, block in enumerate(run.blocks if run.certifications else ()):
        places[block.stage].append(place)
        kept[block.stage][block.ion] += block.shots
        if block.circuit.is_drawn and len(block.photons):
            drawn[block.stage].append(block)
    others = [stage for stage in places if stage not in {item.stage for item in run.certifications}]
    # Cycles and sweeps have many stages of their own. None of those interrupts a certification.
    has_own_stages = run.is_cycle or run.is_sweep
    strays = [] if has_own_stages else [s for s in others if s not in ("check", COINS_STAGE, DECAY_STAGE)]
    caveats = {}
    for item in run.certifications:
        own = places.get(item.stage, [0])
        inside = [stage for stage in others if any(own[0] < place < own[-1] for place in places[stage])]
        strays += inside
        stored, found = (item.certificate or {}).get("shots"), max(kept[item.stage].values(), default=0)
        doubts = [*_gaps(drawn[item.stage]), *_wrong_scales(drawn[item.stage])]
        plans = {(block.round, block.circuit) for block in drawn[item.stage]}
        if any((block.round, block.circuit) in plans for stage in inside for block in drawn[stage]):
            doubts.append(f"Drawn shots in the middle of this stage are marked as another's. {_MISSING}")
        if isinstance(stored, int) and stored > found:
            doubts.append(f"The run certified {stored:,} shots, and this file holds {found:,}. {_MISSING}")
        caveats[item.stage] = tuple(Caveat("suspect", doubt) for doubt in doubts[:1])
    notes = [
        f"Blocks of the unknown stage {quoted(stage)} are in no certificate: {len(places[stage]):,}."
        for stage in dict.fromkeys(strays)
    ]
    return caveats, notes


def _gaps(blocks: Sequence[Block]) -> Iterator[str]:
    """Name the missing words. A round skips numbers only where a lost ion or an underflow cut a block."""
    words = sorted((b for b in blocks if b.last_states is not None), key=lambda b: (b.word_key, b.first_word))
    # The blocks of several ions begin together, and end together.
    cut_short = {block.start for block in words if block.lost or block.retries}
    for block, later in pairwise(words):
        end = block.first_word + len(block.photons)
        is_next = (block.word_key, block.round) == (later.word_key, later.round)
        if is_next and end < later.first_word and block.start not in cut_short:
            yield f"Words {end:,} to {later.first_word - 1:,} are missing. {_MISSING}"


def _wrong_scales(blocks: Sequence[Block]) -> Iterator[str]:
    """Rank the stored lengths among fresh draws of the same scale: each scale alone, and then all."""
    by_circuit: dict[Circuit, list[np.ndarray]] = defaultdict(list)
    # Several ions share their lengths, which must count once.
    for block in (block for block in blocks if block.ion == blocks[0].ion):
        by_circuit[block.circuit].append(_by_scale(block.shot_lengths, block.drawn_scales))
    rng, tests = np.random.default_rng(0), []
    for circuit, parts in by_circuit.items():
        lengths, scales = np.hstack(parts)
        drawn = circuit.draw(min(_FRESH_PER_STORED * len(lengths), _MOST_FRESH), rng)
        fresh_lengths, fresh_scales = _by_scale(drawn.lengths, drawn.scales)
        for scale in np.intersect1d(scales, fresh_scales):
            stored, fresh = lengths[scales == scale], np.sort(fresh_lengths[fresh_scales == scale])
            below, up_to = np.searchsorted(fresh, stored), np.searchsorted(fresh, stored, "right")
            ranks = (below + up_to) / len(fresh) / 2
            # Mann and Whitney's statistic, and its variance. Equal lengths only lessen that.
            variance = len(stored) * (len(stored) + len(fresh) + 1) / (12 * len(fresh))
            tests.append((np.sum(ranks - 0.5), variance))
    for excess, variance in [*tests, np.sum([(0, 0), *tests], axis=0)]:
        if abs(excess) > _CONTRADICTED * math.sqrt(variance):
            yield (
                f"The drawn lengths are too {'long' if excess > 0 else 'short'} for the scale that is stored "
                "with them, on which the bound rests. Analyse the original file."
            )


def _by_scale(lengths: np.ndarray, scales: np.ndarray | None) -> np.ndarray:
    """Stack the shots' lengths and the places of their scales. A circuit with one scale stores none."""
    return np.array([lengths, np.zeros_like(lengths) if scales is None else scales])

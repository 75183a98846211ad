"""The sharp analysis: everything that follows about λ from one box, by the ladder and the full modulus bound.

Every step is a deduction from the box, so choosing among the steps after seeing the data costs no confidence.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from qsq_core.theory.bounds import (
    NO_PHASE_KNOWLEDGE,
    Box,
    Condition,
    branch_window,
    contrast,
    contrast_floor,
    fidelity,
    full_modulus,
    highest_branch,
    modulus_conditions,
    real_floor,
    rung_bounds,
    rung_lengths,
    short_condition,
    short_fidelity,
    with_partners,
)
from qsq_core.theory.certify._certificate import Caveat, LongResult
from qsq_core.theory.certify._findings import (
    Findings,
    failed_condition,
    missing_lengths,
    quantity,
    short_result,
)
from qsq_core.theory.counts import Options

# Keeps the search linear in the number of lengths. Early shifts have the most contrast.
_MAX_SHIFTS = 32
# Phase and modulus sharpen each other. Further passes change the bound by far less than statistics do.
_PASSES = 3


class Rung(NamedTuple):
    j: int
    shift: int


@dataclass(frozen=True)
class Knowledge:
    """Δ ≤ `phase_error` and |λ| ≥ `modulus`. No rung in `ladder` means that λ may not even be complex."""

    phase_error: float = NO_PHASE_KNOWLEDGE
    modulus: float = 0.0
    ladder: tuple[Rung, ...] = ()
    ell: int | None = None
    # Of the top rung: what was known before it, and what had to be.
    known_window: float = NO_PHASE_KNOWLEDGE
    needed_window: float = math.inf

    @property
    def fidelity(self) -> float:
        return fidelity(self.modulus, self.phase_error)


def deduce(box: Box, options: Options, window: float = NO_PHASE_KNOWLEDGE) -> Knowledge:
    """What the box implies, given Δ ≤ `window`. The window fixes branches only; it is never the result."""
    rungs = list(_rungs(box, options.j))
    known = Knowledge()
    if not rungs:
        return known
    ends = np.array([[box[n] for n in rung_lengths(*rung)] for rung in rungs])
    odd = np.array([rung.j for rung in rungs])
    contrasts = {n: contrast(interval) for n, interval in box.items() if options.ell in (None, n)}
    for _ in range(_PASSES):
        angles, moduli = rung_bounds(ends[..., 0], ends[..., 1], real_floor(known.modulus, odd))
        # An angle of 0 means that no qubit model fits this part of the box. That is no evidence of quality.
        usable = angles > 0
        climbed = _climb(
            [(r, float(a)) for r, a, ok in zip(rungs, angles, usable, strict=True) if ok], window
        )
        if not climbed.ladder:
            break
        if climbed.phase_error < known.phase_error:
            known = replace(climbed, modulus=known.modulus, ell=known.ell)
        if (from_rungs := float(np.max((moduli ** (0.5 / odd))[usable]))) > known.modulus:
            known = replace(known, modulus=from_rungs, ell=None)
        modulus, ell = full_modulus(contrasts, known.modulus, known.phase_error)
        known = replace(known, modulus=modulus, ell=ell or known.ell)
    return known


def _rungs(box: Box, highest: int | None) -> Iterator[Rung]:
    lengths = sorted(box)
    for shift in lengths[:_MAX_SHIFTS]:
        for second in lengths:
            j = (second - shift) // 2
            if 0 < j <= (highest or j) and j % 2 and all(n in box for n in rung_lengths(j, shift)):
                yield Rung(j, shift)


def _climb(rungs: list[tuple[Rung, float]], window: float) -> Knowledge:
    known = Knowledge()
    for rung, angle in sorted(rungs, key=lambda item: (item[0].j, item[1])):
        branch = highest_branch(rung.j, angle, window)
        phase_error = (2 * math.pi * branch + angle) / (2 * rung.j)
        # A rung that leaves several branches open is of use only on top of one that leaves a single one.
        if phase_error < known.phase_error and (branch == 0 or (known.ladder and phase_error < window)):
            known = Knowledge(
                phase_error=phase_error,
                ladder=(*known.ladder, rung),
                known_window=window,
                needed_window=branch_window(rung.j, angle) + branch * math.pi / rung.j,
            )
            window = min(window, phase_error)
    return known


def sharp_findings(box: Box, point: Box, options: Options) -> Findings:
    found = Findings()
    if 0 in box and 2 in box:
        found = Findings(
            short=short_result(point, box),
            short_bound=short_fidelity(box),
            conditions=(short_condition(box),),
        )
    if options.ell is not None and options.ell not in box:
        caveat = missing_lengths(f"The modulus bound with ℓ = {options.ell}", (options.ell, options.ell + 2))
        found = replace(found, caveats=(caveat,))

    known = deduce(box, options)
    branch: Literal["resolved", "assumed", "unresolved"] = "resolved"
    if options.assume_phase is not None:
        assumed = deduce(box, options, min(options.assume_phase, NO_PHASE_KNOWLEDGE))
        if assumed.ladder and (not known.ladder or assumed.ladder[-1].j > known.ladder[-1].j):
            known, branch = assumed, "assumed"
    if not known.ladder:
        known, branch = _granting_the_branch(box, options), "unresolved"
    if not known.ladder:
        return _without_rung(found, box, options)

    top = known.ladder[-1]
    if options.j not in (None, top.j):
        message = f"The data give no tighter phase bound with j = {options.j} than with j = {top.j}."
        found = replace(found, caveats=(*found.caveats, Caveat("j_unused", message)))
    prior = min(options.assume_phase or math.inf, NO_PHASE_KNOWLEDGE) if branch == "unresolved" else None
    conditions: tuple[Condition, ...] = (
        _sign_condition(box, top),
        Condition(
            "branch: phase error known beforehand, rad", prior or known.known_window, "<", known.needed_window
        ),
    )
    if known.ell:
        floor = float(contrast_floor(1 - known.modulus, known.ell))
        conditions += modulus_conditions(known.modulus, known.phase_error, contrast(box[known.ell]), floor)
    return replace(
        found,
        long=_long_result(known, point, branch),
        long_bound=None if branch == "unresolved" else known.fidelity,
        conditions=found.conditions + conditions,
    )


def _granting_the_branch(box: Box, options: Options) -> Knowledge:
    """What the best rung would give if Δ were known to lie inside the window that it needs."""
    known = deduce(box, options, window=0.0)
    return replace(known, ladder=known.ladder[-1:])


def _sign_condition(box: Box, rung: Rung) -> Condition:
    largest = max(box[n].high for n in rung_lengths(*rung))
    return Condition(f"phase bound with j = {rung.j}: largest ε", largest, "<", 1.0)


def _without_rung(found: Findings, box: Box, options: Options) -> Findings:
    conditions = [_sign_condition(box, rung) for rung in _rungs(box, options.j)]
    if not conditions:
        j = options.j or 1
        absent = with_partners(tuple(n for n in rung_lengths(j) if n not in box))
        present = with_partners(tuple(box))
        caveat = missing_lengths(f"The phase bound with j = {j}", set(absent) - set(present) or absent)
        return replace(found, caveats=(*found.caveats, caveat))
    closest = min(conditions, key=lambda condition: condition.worst)
    if closest.holds:
        caveat = Caveat("model", "No time-independent qubit channel fits the four ε of any phase bound.")
    else:
        caveat = failed_condition("There is no long-sequence bound", (closest,))
    return replace(found, conditions=(*found.conditions, closest), caveats=(*found.caveats, caveat))


def _long_result(
    known: Knowledge, point: Box, branch: Literal["resolved", "assumed", "unresolved"]
) -> LongResult:
    """The bounds, each beside the same formula at the measured rates."""
    top = known.ladder[-1]
    measured = np.array([min(point[n].low, 1 - 1e-9) for n in rung_lengths(*top)])
    angle, radius = rung_bounds(measured, measured, real_floor(known.modulus, top.j))
    whole_turns = math.floor(known.phase_error * top.j / math.pi)
    phase_error = min(known.phase_error, (2 * math.pi * whole_turns + float(angle)) / (2 * top.j))
    if known.ell:
        modulus, _ = full_modulus({known.ell: contrast(point[known.ell])}, known.modulus, phase_error)
    else:
        modulus = max(known.modulus, float(radius) ** (1 / (2 * top.j)))
    return LongResult(
        j=top.j,
        ell=known.ell,
        phase_error=quantity(phase_error, known.phase_error),
        modulus=quantity(modulus, known.modulus),
        fidelity=quantity(fidelity(modulus, phase_error), known.fidelity),
        shift=top.shift,
        ladder=tuple(rung.j for rung in known.ladder),
        branch=branch,
        phase_window=known.needed_window,
    )

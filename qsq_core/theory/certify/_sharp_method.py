"""The sharp analysis: everything that follows about λ from one box, by the ladder and the full modulus bound.

Every step is a deduction from the box, so choosing among the steps after seeing the data costs no confidence.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from qsq_core.theory.bounds import (
    COMB_ALONE,
    NO_PHASE_KNOWLEDGE,
    Box,
    Comb,
    Condition,
    Interval,
    branch_window,
    comb_bounds,
    condition_number,
    contrast,
    contrast_floor,
    fidelity,
    full_modulus,
    highest_branch,
    largest_mean,
    modulus_conditions,
    phasor_arcs,
    real_floor,
    rung_bounds,
    rung_ends,
    rung_lengths,
    short_condition,
    short_fidelity,
    signed_window,
    with_partners,
)
from qsq_core.theory.certify._assessment import Caveat, LongResult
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
_ANY_ANGLE = Interval(-NO_PHASE_KNOWLEDGE, NO_PHASE_KNOWLEDGE)


class Rung(NamedTuple):
    j: int
    shift: int
    comb: Comb | None = None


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
    # What the ladder alone gives. Signed rungs can narrow θ − π/2 further, to `angles`.
    ladder_error: float = NO_PHASE_KNOWLEDGE
    angles: Interval = _ANY_ANGLE

    @property
    def fidelity(self) -> float:
        return fidelity(self.modulus, self.phase_error)


def deduce(
    box: Box,
    options: Options,
    combs: Sequence[Comb] = (),
    known: Knowledge | None = None,
    window: float = NO_PHASE_KNOWLEDGE,
) -> Knowledge:
    """What the box and the combs add to what is `known`, given Δ ≤ `window`.

    The window fixes branches only; it is never the result.
    """
    plain, known = list(_rungs(box, options.j)), known or Knowledge()
    rungs = plain + [Rung(comb.j, 0, comb) for comb in combs]
    ends = np.array([[box[n] for n in rung_lengths(j, shift)] for j, shift, _ in plain]).reshape(-1, 4, 2)
    odd = np.array([rung.j for rung in rungs])
    contrasts = {n: contrast(interval) for n, interval in box.items() if options.ell in (None, n)}
    # A comb may have to wait for the pass that sharpens the one below it.
    for _ in range(_PASSES + len(combs)):
        before = known
        angles, moduli = np.hstack(
            [
                rung_bounds(ends[..., 0], ends[..., 1], real_floor(known.modulus, odd[: len(plain)])),
                comb_bounds([comb.least for comb in combs], known.modulus, known.phase_error),
            ]
        )
        # An angle of 0 means that no qubit model fits this part of the box. That is no evidence of quality.
        usable = angles > 0
        climbed = _climb(
            [(r, float(a)) for r, a, ok in zip(rungs, angles, usable, strict=True) if ok], window
        )
        if not climbed.ladder:
            break
        if climbed.ladder_error < known.ladder_error:
            phase_error = min(known.phase_error, climbed.ladder_error)
            known = replace(climbed, phase_error=phase_error, modulus=known.modulus, ell=known.ell)
        if (from_rungs := float(np.max((moduli ** (0.5 / odd))[usable]))) > known.modulus:
            known = replace(known, modulus=from_rungs, ell=None)
        modulus, ell = full_modulus(contrasts, known.modulus, known.phase_error)
        known = replace(known, modulus=modulus, ell=ell or known.ell)
        signed = _signed_rungs(box if options.j is None else {}, known)
        known = replace(known, angles=signed, phase_error=max(map(abs, signed)))
        if known == before:
            break
    return known


def _signed_rungs(box: Box, known: Knowledge) -> Interval:
    lengths = [n for n in box if n % 2 == 0 and n + 1 in box]
    if len(lengths) < 2:
        return Interval(-known.phase_error, known.phase_error)
    ends = np.array([[box[n], box[n + 1]] for n in lengths])
    middles, widths = phasor_arcs(ends[..., 0], ends[..., 1], known.modulus, known.phase_error)
    return signed_window(zip(lengths, middles.tolist(), widths.tolist(), strict=True), known.phase_error)


def _rungs(box: Box, highest: int | None) -> Iterator[Rung]:
    lengths = sorted(n for n in box if n % 2 == 0)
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
                ladder_error=phase_error,
            )
            window = min(window, phase_error)
    return known


def sharp_findings(
    box: Box, point: Box, options: Options, combs: Sequence[Comb] = (), measured: Collection[int] = ()
) -> Findings:
    """Bound the gate over `box`. The lengths that were `measured` may include some that gave it no ε."""
    found = Findings()
    if 0 in box and 2 in box:
        found = Findings(
            short=short_result(point, box),
            short_bound=short_fidelity(box),
            conditions=(short_condition(box),),
        )
    if options.ell is not None and options.ell not in box:
        caveat = _lacking(f"The modulus bound with ℓ = {options.ell}", (options.ell,), box, measured)
        found = replace(found, caveats=(caveat,))

    known = deduce(box, options, combs)
    branch: Literal["resolved", "assumed", "unresolved"] = "resolved"
    if options.assume_phase is not None:
        assumed = deduce(box, options, combs, window=min(options.assume_phase, NO_PHASE_KNOWLEDGE))
        if assumed.ladder and (not known.ladder or assumed.ladder[-1].j > known.ladder[-1].j):
            known, branch = assumed, "assumed"
    if not known.ladder:
        known, branch = _granting_the_branch(box, options), "unresolved"
    if not known.ladder:
        return _without_rung(found, box, options, measured)

    top = known.ladder[-1]
    if options.j not in (None, top.j):
        message = f"The data give no tighter phase bound with j = {options.j} than with j = {top.j}."
        found = replace(found, caveats=(*found.caveats, Caveat("j_unused", message)))
    prior = min(options.assume_phase or math.inf, NO_PHASE_KNOWLEDGE) if branch == "unresolved" else None
    conditions: tuple[Condition, ...] = (
        _sign_condition(box, top, known.modulus),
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


def _sign_condition(box: Box, rung: Rung, modulus: float = 0.0) -> Condition:
    if rung.comb:
        needed = COMB_ALONE if rung.comb.least > COMB_ALONE else float(condition_number(1 - modulus))
        return Condition(f"phase bound with j = {rung.j}: the comb's S", rung.comb.least, ">=", needed)
    largest = float(largest_mean(rung_ends(box, rung.j, rung.shift)[1], real_floor(modulus, rung.j)))
    return Condition(f"phase bound with j = {rung.j}: largest ε", largest, "<", 1.0)


def _lacking(purpose: str, needed: Sequence[int], box: Box, measured: Collection[int]) -> Caveat:
    """Name the lengths that the data lack for the εₙ at each n in `needed`."""
    absent = set(with_partners(tuple(n for n in needed if n not in box)))
    return missing_lengths(purpose, absent - {*measured, *with_partners(tuple(box))} or absent)


def _without_rung(found: Findings, box: Box, options: Options, measured: Collection[int]) -> Findings:
    conditions = [_sign_condition(box, rung) for rung in _rungs(box, options.j)]
    if not conditions:
        j = options.j or 1
        caveat = _lacking(f"The phase bound with j = {j}", rung_lengths(j), box, measured)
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
    if top.comb:
        angle, radius = comb_bounds(top.comb.measured, known.modulus, known.phase_error)
    else:
        measured = np.array([min(point[n].low, 1 - 1e-9) for n in rung_lengths(top.j, top.shift)])
        angle, radius = rung_bounds(measured, measured, real_floor(known.modulus, top.j))
    whole_turns = math.floor(known.ladder_error * top.j / math.pi)
    phase_error = min(known.phase_error, (2 * math.pi * whole_turns + float(angle)) / (2 * top.j))
    if signed := known.phase_error < known.ladder_error:
        phase_error = abs(sum(known.angles)) / 2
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
        signed=signed,
    )

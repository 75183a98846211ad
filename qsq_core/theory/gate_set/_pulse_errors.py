"""From the germs' outcomes to the errors of area, detuning and phase, and what each of them costs.

The repeats of a germ are fitted like a train of one gate. A model of four pulses that differ only in phase
then explains the germs' exact angles, so the figures also hold for a pulse that is far off.

With no gap, that model can be any rotation. So where the pulse is composite or unknown, "area" and "detuning"
are the parts of the whole gate's rotation about its own axis and about z, whatever causes them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import chdtri

from qsq_core.theory.bounds import Array
from qsq_core.theory.certify import Cause, GateSetEstimates, Measured, estimate_gate
from qsq_core.theory.circuits import Germ
from qsq_core.theory.counts import Tally, ideal_outcome, posterior
from qsq_core.theory.gate_set._germs import GERMS, PAIRS
from qsq_core.theory.tuning import Flips
from qsq_core.theory.words import Alphabet

# A cause is named if it stands this many standard errors above 0, and costs this share of the decoherence.
_RESOLVED, _WORTH_NAMING = 3.0, 0.1
# How far area, detuning and phase are likely to be off. This decides between fits that are equally good.
_PLAUSIBLE = np.array([0.4, 1.0, 2.0])


def with_pulse_errors(
    found: GateSetEstimates, alphabet: Alphabet, flips: Mapping[Germ, Flips], timing: Sequence[float] | None
) -> GateSetEstimates:
    """Add what the germs show. `timing` has the seconds of a pulse and of its slot, if the pulse is plain."""
    total = found.error_per_letter
    # The random words would have shown a germ's angle error if it were larger than this.
    limit = 10 * math.sqrt((total.value + 3 * total.error) / alphabet.pulses_per_letter)
    angles = {germ: angle for germ in GERMS if (angle := _angle_error(flips, germ, limit))}
    if len(angles) < 3:
        return found
    gap = timing[1] / timing[0] - 1 if timing else 0.0
    values, errors = _fit_pulses(angles, {pair: flips[pair] for pair in PAIRS if pair in flips}, gap)
    if np.any(errors > _PLAUSIBLE / 2):
        return found
    if not timing:
        # How much a detuning lengthens the turn depends on the gaps, which are not known.
        errors[0] = math.hypot(errors[0], 0.07 * values[1] ** 2)
    area, detuning, phase = map(Measured, values.tolist(), errors.tolist())

    each = _cost(alphabet, np.diag(values), gap)
    doubts = _cost(alphabet, np.diag(values + np.copysign(errors, values)), gap) - each
    explained = float(_cost(alphabet, values, gap))
    if (leakage := found.leakage) and abs(leakage.value) > _RESOLVED * leakage.error:
        leaked = leakage.size.times(alphabet.pulses_per_letter / 2)
        explained, doubts = explained + leaked.value, np.append(doubts, leaked.error)
    rest = Measured(max(0.0, total.value - explained), math.hypot(total.error, *doubts))
    named = (np.abs(values) > _RESOLVED * errors) & (each > _WORTH_NAMING * rest.value)
    costs = {name: float(each[k]) for k, name in enumerate(("area", "detuning", "phase")) if named[k]}
    costs |= {"decoherence": rest.value} if rest.is_clear else {}
    whole = max(total.value, sum(costs.values()))
    return replace(
        found,
        area_error=area,
        detuning=detuning,
        detuning_hz=detuning.times(1 / (4 * timing[0])) if timing else None,
        phase_error=phase,
        decoherence=rest,
        causes=tuple(Cause(name, costs[name] / whole) for name in sorted(costs, key=lambda n: -costs[n])),
    )


def _angle_error(flips: Mapping[Germ, Flips], pulses: tuple[int, ...], limit: float) -> Measured | None:
    """How much more than π/2 this germ turns, within ±`limit`. None if its repeats show no oscillation."""
    rows = sorted((germ.repeats, *counts) for germ, counts in flips.items() if germ.pulses == pulses)
    if len(rows) < 5:
        return None
    lengths, shots, ones = np.array(rows).T
    # With poor pulses there may be nothing to fit: Pearson's χ² then allows one rate at every length.
    rate = ones.sum() / shots.sum()
    scatter = np.sum((ones - shots * rate) ** 2 / shots)
    if limit > 1 and scatter <= chdtri(len(rows) - 1, 0.002) * rate * (1 - rate):
        return None
    # To start the fit on the right branch, trains too short to show such an error are taken to be ideal.
    tallies = {n: Tally(s, s - k if ideal_outcome(n) else k) for n, s, k in rows}
    start = posterior(tallies | {n: Tally(40, 1) for n in (0, 2, 4) if n * limit < 1.5 and limit < 1}).best
    found = estimate_gate(lengths, shots, ones, start.angle_error, start.reach(lengths[-1]))
    is_sound = found and found.readout_error.value < 0.7 and abs(found.angle_error.value) < limit
    return found.angle_error if found and is_sound else None


def _fit_pulses(
    angles: Mapping[tuple[int, ...], Measured], pairs: Mapping[Germ, Flips], gap: float
) -> tuple[Array, Array]:
    """The area error, detuning and phase error that explain the germs and the pairs, and their errors."""
    from scipy.optimize import least_squares

    def misfits(values: Array, blur: float = 0.0) -> Array:
        turns, rows = _rotations(values, gap), list((values / _PLAUSIBLE).T)
        for germ, angle in angles.items():
            cosine = (np.trace(_product(turns, germ), axis1=-2, axis2=-1) - 1) / 2
            rows.append((np.arcsin(np.clip(-cosine, -1, 1)) - angle.value) / (angle.error + blur))
        for pair, (shots, ones) in pairs.items():
            flipped = (1 - _product(turns, pair.pulses)[..., 2, 2]) / 2
            # With room for a readout error of 5 %.
            rows.append((flipped - ones / shots) / math.sqrt(0.25 / shots + 0.05**2))
        return np.array(rows)

    starts = np.zeros((1, 3))
    if pairs:
        grid = np.mgrid[-0.9:0.9:13j, -1.5:1.5:31j, -1.6:1.6:17j].reshape(3, -1).T
        starts = grid[np.argsort(np.sum(misfits(grid, blur=0.2) ** 2, axis=0))[:4]]
    fit = min((least_squares(misfits, start, max_nfev=30) for start in starts), key=lambda fit: fit.cost)
    # Pulses that differ in more than their phase fit badly, and then the errors grow.
    widening = max(1.0, np.sum(fit.fun[3:] ** 2) / max(len(angles) + len(pairs) - 3, 1))
    return fit.x, np.sqrt(widening * np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))


def _cost(alphabet: Alphabet, values: Array, gap: float) -> Array:
    """What pulses with these errors, and no others, would give as the fitted error of a letter."""
    turns = _rotations(values, gap)
    letters = zip(alphabet.letters, alphabet.rotations, strict=True)
    twirl = sum(np.kron(_product(turns, letter), ideal) for letter, ideal in letters) / len(alphabet.letters)
    return (1 - np.abs(np.linalg.eigvals(twirl)).max(axis=-1)) / 2


def _rotations(values: Array, gap: float) -> Array:
    """Of the four pulses, along the first axis. Each is followed by a wait of `gap` pulse times."""
    from scipy.spatial.transform import Rotation

    area, detuning, phase = values.reshape(-1, 3).T
    phases = [q * math.pi / 2 + q % 2 * phase for q in range(4)]
    drives = [np.array([(1 + area) * np.cos(p), (1 + area) * np.sin(p), -detuning]).T for p in phases]
    wait = Rotation.from_rotvec(np.outer(-detuning * gap, [0, 0, math.pi / 2])).as_matrix()
    turns = Rotation.from_rotvec(math.pi / 2 * np.vstack(drives)).as_matrix().reshape(4, -1, 3, 3)
    return (wait @ turns).reshape(4, *values.shape[:-1], 3, 3)


def _product(turns: Array, pulses: Sequence[int]) -> Array:
    return reduce(lambda total, pulse: turns[pulse] @ total, pulses, np.eye(3))

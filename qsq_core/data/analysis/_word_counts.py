"""What the report and the applets plot of a run of words. No bound uses this."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qsq_core.theory.certify import Assessment, GateSet, best_text
from qsq_core.theory.counts import Shots, Tally, rate_variance
from qsq_core.theory.gate_set import estimated_error

# Lengths come in clusters, one for each scale. Bins start at this many to a factor of e in the length, and
# are joined until they lie this far apart in its logarithm.
_FINE_BINS, _APART = 16, 0.25
# A bin with fewer shots than this joins its neighbour from further off, since its own bar would be huge.
_ENOUGH_SHOTS = 80


class LengthBin(NamedTuple):
    """The words of `shortest` to `longest` letters. `error` is the standard error of the share `rate`."""

    shortest: int
    longest: int
    mean_length: float
    shots: int
    rate: float
    error: float


class WrongByLength:
    """Counts the kept shots of random words, the pilot's included, and passes over all others."""

    def __init__(self, blocks: Iterable[Shots] = ()) -> None:
        self._counts = np.zeros((1, 2), np.int64)  # right and wrong outcomes, for each number of letters
        for block in blocks:
            self.add(block)

    def add(self, block: Shots) -> None:
        if block.last_states is not None:
            if (lacking := block.lengths.max(initial=0) + 1 - len(self._counts)) > 0:
                self._counts = np.pad(self._counts, ((0, lacking), (0, 0)))
            wrong = block.ones ^ block.last_states % 2
            np.add.at(self._counts, (block.lengths[~block.lost], wrong[~block.lost]), 1)

    def bins(self, most: int) -> list[LengthBin]:
        """Give at most this many bins, none empty. The nearest are joined first, so clusters stay apart."""
        lengths = np.flatnonzero(self._counts.any(axis=1))
        shots, wrong = self._counts[lengths].sum(axis=1), self._counts[lengths, 1]
        starts = np.unique(np.floor(_FINE_BINS * np.log1p(lengths)), return_index=True)[1]
        while len(starts) > 1:
            counts, letters = np.add.reduceat([shots, shots * lengths], starts, axis=1)
            fullness = np.minimum(np.minimum(counts[:-1], counts[1:]) / _ENOUGH_SHOTS, 1)
            gaps = np.diff(np.log1p(letters / counts)) * fullness**2
            if len(starts) <= most and gaps.min() >= _APART:
                break
            starts = np.delete(starts, gaps.argmin() + 1)
        parts = np.split(np.array([lengths, shots, wrong]), starts[1:], axis=1)
        return [_bin_of(*part) for part in parts if part.size]


def _bin_of(lengths: np.ndarray, shots: np.ndarray, wrong: np.ndarray) -> LengthBin:
    tally = Tally(int(shots.sum()), int(wrong.sum()))
    mean, error = float(lengths @ shots / tally.shots), rate_variance(tally) ** 0.5
    return LengthBin(int(lengths[0]), int(lengths[-1]), mean, tally.shots, tally.rate, error)


def fitted_shares(gate_set: GateSet, lengths: Iterable[float], error: float | None = None) -> list[float]:
    """Give the fitted share of wrong outcomes at each length, or that of letters with another `error`."""
    if (found := gate_set.estimates) is None:
        return []
    kept = max(0, 1 - 2 * (found.error_per_letter.value if error is None else error))
    return [(1 - (1 - found.readout_error.value) * kept**length) / 2 for length in lengths]


def bounded_errors(certificate: Assessment) -> dict[str, float]:
    """Give the upper bounds on the error of a letter that are worth a curve, each under its scope."""
    errors = {}
    if certificate.robust and (bound := certificate.fidelity_lower_bound):
        errors[f"{best_text(certificate.robust.trimmed_share)} of shots"] = 1 - bound
    if steady := _distinct_steady_error(certificate):
        errors["if steady"] = steady
    return errors


class IonPoint(NamedTuple):
    """One ion's errors of a letter, or None if unknown. `if_steady` is also None if it equals `bound`."""

    status: str
    bound: float | None
    if_steady: float | None
    estimate: float | None
    standard_error: float | None
    true: float | None


def ion_points(certificate: Assessment) -> list[IonPoint]:
    return [
        IonPoint(
            ion.status,
            ion.fidelity_lower_bound and 1 - ion.fidelity_lower_bound,
            _distinct_steady_error(ion),
            fit.value if (fit := estimated_error(ion)) else None,
            fit.error if fit else None,
            1 - ion.simulation.true_fidelity if ion.simulation else None,
        )
        for ion in certificate.ions or ()
    ]


def _distinct_steady_error(ion: Assessment) -> float | None:
    """Give the bound on the error of steady gates, unless a plot would draw it on top of the headline."""
    steady = ion.gate_set.if_steady if ion.gate_set else None
    return 1 - steady if steady and 1 - steady < 0.98 * (1 - (ion.fidelity_lower_bound or 0)) else None

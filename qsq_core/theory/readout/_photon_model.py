"""Photon statistics of state detection: Poisson counts with a jump of state, and the paper's approximation.

A dark ion turns bright when D₅/₂ decays, or when the detection light pumps it. A bright hyperfine ion is also
pumped dark. A second jump in one window is neglected, so the model is exact for a shelved ion.

A shot with `threshold` photons or more is bright. The dark error is the probability that a shelved ion is
read as bright, and the bright error the reverse.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfc, gammainc, gammaincc, gammaln, xlogy

from qsq_core.base import InputError, require_number, require_positive

Floats = NDArray[np.float64]

LIFETIME = 1.2  # of D₅/₂ in ⁴⁰Ca⁺, in seconds
THRESHOLD_RULES = ("best", "paper")
_WINDOW_GRID = 600


class ReadoutSetting(NamedTuple):
    window: float
    threshold: int


@dataclass(frozen=True)
class ReadoutModel:
    """Count rates in Hz (`bright_rate` includes the background), and the dark state's lifetime in s.

    `shelving_error` is the share of shelved shots that start bright, through bad pumping or a bad 729 nm
    pulse. `preparation_error` is the share of unshelved shots that start dark. `dark_pumping_rate` is how
    often, per second, a bright ion is pumped dark. Methods broadcast over arrays.
    """

    bright_rate: float
    background_rate: float
    lifetime: float = LIFETIME
    shelving_error: float = 0.0
    preparation_error: float = 0.0
    dark_pumping_rate: float = 0.0

    def __post_init__(self) -> None:
        require_positive("lifetime", self.lifetime)
        for name in ("background_rate", "dark_pumping_rate"):
            if require_number(name, getattr(self, name)) < 0:
                raise InputError(f"{name} must not be negative, not {getattr(self, name)}")
        if (require_number("bright_rate", self.bright_rate) - self.background_rate) * self.lifetime <= 1:
            raise InputError("bright_rate must exceed background_rate by more than one photon per lifetime")
        for name in ("shelving_error", "preparation_error"):
            if not 0 <= require_number(name, getattr(self, name)) <= 1:
                raise InputError(f"{name} must lie between 0 and 1, not {getattr(self, name)}")

    def probabilities(self, window: ArrayLike, photons: ArrayLike) -> tuple[Floats, Floats]:
        """The probability of exactly this many photons, for the shelved and for the unshelved ion."""
        window, photons = np.asarray(window, float), np.asarray(photons, float)
        survived = np.exp(-window / self.lifetime) * _poisson(photons, self.background_rate * window)
        decayed = self._decays_per_photon * self._decay_integral(window, photons + 1)
        bright = np.exp(-window * self.dark_pumping_rate) * _poisson(photons, self.bright_rate * window)
        if self.dark_pumping_rate:
            bright = bright + self._pumpings_per_photon * self._pumping_integral(window, photons + 1)
        return self._mix(survived + decayed, bright)

    def tails(self, window: ArrayLike, threshold: ArrayLike) -> tuple[Floats, Floats]:
        """The probability of at least `threshold` ≥ 1 photons, for the shelved and for the unshelved ion."""
        window, threshold = np.asarray(window, float), np.asarray(threshold, float)
        bright = gammainc(threshold, self.bright_rate * window)
        dark = np.maximum(bright - self._decay_integral(window, threshold), 0)
        if self.dark_pumping_rate:
            at_once = gammainc(threshold, self.background_rate * window)
            bright = np.minimum(at_once + self._pumping_integral(window, threshold), 1)
        return self._mix(dark, bright)

    def errors(self, window: ArrayLike, threshold: ArrayLike) -> tuple[Floats, Floats]:
        """The dark and the bright error."""
        shelved, unshelved = self.tails(window, threshold)
        return shelved, 1 - unshelved

    def summed_error(self, window: ArrayLike, threshold: ArrayLike) -> Floats:
        return np.add(*self.errors(window, threshold))

    def paper_errors(self, window: ArrayLike) -> tuple[Floats, Floats]:
        """The paper's Gaussian Pr[n > σ] and Pr[s < σ], with σ = √(s̄n̄). The first contains the second."""
        window = np.asarray(window, float)
        bright, dark = self.bright_rate * window, self.background_rate * window
        gap = bright - np.sqrt(bright * dark)
        tail = erfc(gap / np.sqrt(2 * bright)) / 2
        return window / self.lifetime * gap / (bright - dark) + tail, tail

    def paper_mixed_error(self, window: ArrayLike, shelved_share: float = 0.5) -> Floats:
        """The paper's error for a mixed population, such as the one after a single π/2 gate."""
        dark, bright = self.paper_errors(window)
        return shelved_share * dark + (1 - shelved_share) * bright

    def threshold(self, window: float, rule: str = "best") -> int:
        """The threshold with the least summed error, or for "paper" the first count above √(s̄n̄)."""
        return int(self.thresholds(np.array([window]), rule)[0])

    def best_setting(self, shortest: float, longest: float, rule: str = "best") -> ReadoutSetting:
        """The window in this range, to three digits, and its threshold, with the least summed error."""
        rounded = [float(f"{window:.3g}") for window in np.geomspace(shortest, longest, _WINDOW_GRID)]
        windows = np.unique(np.clip([shortest, *rounded, longest], shortest, longest))
        thresholds = self.thresholds(windows, rule)
        best = np.argmin(self.summed_error(windows, thresholds))
        return ReadoutSetting(float(windows[best]), int(thresholds[best]))

    def thresholds(self, windows: Floats, rule: str) -> Floats:
        """`threshold` for each of many windows."""
        if require_rule(rule) == "paper":
            return np.floor(windows * math.sqrt(self.bright_rate * self.background_rate)) + 1
        # Bisect for the count from which a bright ion is likelier than a dark one. There is only one, unless
        # jumps both ways are about as likely, and then the summed error hardly depends on the threshold.
        ideal = self.perfectly_prepared()
        low, high = np.zeros_like(windows), np.ceil(self.bright_rate * windows) + 1
        while np.any(high - low > 1):
            middle = np.ceil((low + high) / 2)
            dark, bright = ideal.probabilities(windows, middle)
            low, high = np.where(bright > dark, low, middle), np.where(bright > dark, middle, high)
        return high

    def perfectly_prepared(self) -> "ReadoutModel":
        return replace(self, shelving_error=0.0, preparation_error=0.0)

    @property
    def _pumpings_per_photon(self) -> float:
        return self.dark_pumping_rate / (self.bright_rate - self.background_rate)

    @property
    def _decays_per_photon(self) -> float:
        return 1 / (self.lifetime * (self.bright_rate - self.background_rate))

    def _decay_integral(self, window: Floats, order: Floats) -> Floats:
        """∫ exp(−a(s̄−μ))·Poisson(order−1; μ) dμ from n̄ to s̄, where a is `_decays_per_photon`.

        An ion that decays at time t gives Poisson counts with mean μ = s̄ − (bright − background rate)·t.
        """
        return self._tilted_integral(window, order, self._decays_per_photon, self.bright_rate * window)

    def _pumping_integral(self, window: Floats, order: Floats) -> Floats:
        """∫ exp(−b(μ−n̄))·Poisson(order−1; μ) dμ from n̄ to s̄, where b is `_pumpings_per_photon`."""
        return self._tilted_integral(window, order, -self._pumpings_per_photon, self.background_rate * window)

    def _tilted_integral(self, window: Floats, order: Floats, a: float, origin: Floats) -> Floats:
        """∫ exp(a(μ − origin))·Poisson(order−1; μ) dμ from n̄ to s̄."""
        bright, dark = self.bright_rate * window, self.background_rate * window
        upper, lower = (1 - a) * bright, (1 - a) * dark
        # Subtract in whichever tail is the small one.
        mass = np.where(
            order > lower,
            gammainc(order, upper) - gammainc(order, lower),
            gammaincc(order, lower) - gammaincc(order, upper),
        )
        with np.errstate(divide="ignore"):
            return np.exp(np.log(np.maximum(mass, 0)) - a * origin - order * math.log1p(-a))

    def _mix(self, dark: Floats, bright: Floats) -> tuple[Floats, Floats]:
        return dark + self.shelving_error * (bright - dark), bright + self.preparation_error * (dark - bright)


def require_rule(rule: object) -> str:
    if rule not in THRESHOLD_RULES:
        raise InputError(f"the threshold rule must be 'best' or 'paper', not {rule!r}")
    return str(rule)


def _poisson(count: Floats, mean: Floats) -> Floats:
    return np.exp(xlogy(count, mean) - mean - gammaln(count + 1))

"""Photon counts drawn shot by shot, with none of the model's formulas."""

import numpy as np

from qsq_core.theory.readout import WindowCounts

WINDOWS = (0.1e-3, 0.25e-3, 0.5e-3, 1e-3, 2e-3)


def draw(rng, shots, window, *, dark, bright_rate=12.2e3, background_rate=93.3, lifetime=1.2, error=0.0):
    """`dark` is the intended state, and `error` the share of shots that start in the other."""
    shelved = (rng.random(shots) < error) != dark
    dark_time = np.where(shelved, np.minimum(rng.exponential(lifetime, shots), window), 0)
    return rng.poisson(background_rate * dark_time + bright_rate * (window - dark_time))


def hyperfine_sweep(seed, to_dark, to_bright, shots=1000, windows=WINDOWS, rates=(93.3, 12.2e3)):
    """An ion that is pumped both ways, any number of times. It counts at `rates`, dark and bright."""
    rng = np.random.default_rng(seed)

    def photons(window, is_bright):
        left, mean = np.full(shots, window), np.zeros(shots)
        while left.any():
            stay = np.minimum(rng.exponential(1 / (to_dark if is_bright else to_bright), shots), left)
            left, mean, is_bright = left - stay, mean + rates[is_bright] * stay, not is_bright
        return rng.poisson(mean)

    return [WindowCounts(window, photons(window, False), photons(window, True)) for window in windows]


def sweep(seed, shots=1000, windows=WINDOWS, shelving_error=0.0, preparation_error=0.0, **rates):
    rng = np.random.default_rng(seed)
    return [
        WindowCounts(
            window,
            draw(rng, shots, window, dark=True, error=shelving_error, **rates),
            draw(rng, shots, window, dark=False, error=preparation_error, **rates),
        )
        for window in windows
    ]

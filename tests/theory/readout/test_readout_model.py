import numpy as np
import pytest
from photon_counts import draw
from scipy import integrate, stats

from qsq_core import InputError
from qsq_core.theory.readout import PhotonTally
from qsq_core.theory.readout._photon_model import ReadoutModel

# The trap of Miklin et al. (arXiv:2608.17005). Its bright rate is inferred from their Table I.
MAINZ = ReadoutModel(12.2e3, 12.2e3 / 130.8, 1.2)


def random_models(seed, count):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        rate = 10 ** rng.uniform(3.5, 5.5)
        faults = rng.uniform(0, 0.1, 2)
        model = ReadoutModel(rate, rate / 10 ** rng.uniform(0.5, 3), 10 ** rng.uniform(-2.5, 0.5), *faults)
        yield model, 10 ** rng.uniform(-0.5, 2) / rate


@pytest.mark.parametrize(
    ("window_ms", "formula", "paper_rule", "best"),
    [
        (0.5, 1.249, (1, 4.590, 0.224), (2, 0.134, 1.592)),
        (0.7, 0.437, (1, 6.369, 0.020), (2, 0.249, 0.186)),
        (1.0, 0.148, (2, 0.479, 0.007), (3, 0.076, 0.044)),
        (1.3, 0.114, (2, 0.773, 0.000), (4, 0.082, 0.010)),
    ],
)
def test_the_reference_table(window_ms, formula, paper_rule, best):
    window = window_ms * 1e-3
    assert 100 * MAINZ.paper_errors(window)[0] == pytest.approx(formula, abs=5e-4)
    for rule, (threshold, *errors) in {"paper": paper_rule, "best": best}.items():
        assert MAINZ.threshold(window, rule) == threshold
        assert 100 * np.array(MAINZ.errors(window, threshold)) == pytest.approx(errors, abs=5e-4)


@pytest.mark.parametrize(("window", "published", "uncertainty"), [(1e-3, 0.151, 0.007), (0.5e-3, 1.25, 0.06)])
def test_the_formula_gives_the_papers_detection_errors(window, published, uncertainty):
    assert 100 * MAINZ.paper_errors(window)[0] == pytest.approx(published, abs=uncertainty)


def test_the_best_setting_has_a_fifth_of_the_error_of_the_papers():
    best = MAINZ.best_setting(1e-5, 1e-2)
    assert best.threshold == 4
    assert best.window == pytest.approx(1.3e-3, abs=0.03e-3)
    assert 100 * MAINZ.summed_error(*best) == pytest.approx(0.093, abs=5e-4)
    assert MAINZ.summed_error(1e-3, 2) / MAINZ.summed_error(*best) == pytest.approx(5, abs=0.3)


def test_the_mixed_form_weights_the_gaussian_tail_and_the_decay():
    bright, dark = 6.1, 6.1 / 130.8
    sigma = (bright * dark) ** 0.5
    tail = stats.norm.cdf(sigma, bright, bright**0.5)
    decay = 0.5e-3 / 1.2 * (bright - sigma) / (bright - dark)
    assert MAINZ.paper_mixed_error(0.5e-3, 0.3) == pytest.approx(0.3 * (decay + tail) + 0.7 * tail)


def test_the_closed_form_agrees_with_integration_over_the_time_of_decay():
    for model, window in random_models(1, 15):
        photons = np.arange(int(3 * model.bright_rate * window) + 30)

        def counts(dark_time, model=model, window=window, photons=photons):
            mean = model.background_rate * dark_time + model.bright_rate * (window - dark_time)
            return stats.poisson.pmf(photons, mean)

        decay = stats.expon(scale=model.lifetime)
        decayed, _ = integrate.quad_vec(
            lambda t, decay=decay, counts=counts: decay.pdf(t) * counts(t), 0, window
        )
        dark, bright = decay.sf(window) * counts(window) + decayed, counts(0)
        shelved = (1 - model.shelving_error) * dark + model.shelving_error * bright
        unshelved = (1 - model.preparation_error) * bright + model.preparation_error * dark
        np.testing.assert_allclose(model.probabilities(window, photons), [shelved, unshelved], atol=1e-9)
        expected = 1 - shelved.cumsum(), unshelved.cumsum()
        np.testing.assert_allclose(model.errors(window, photons + 1), expected, atol=1e-8)


def test_pumping_agrees_with_integration_over_the_time_of_the_jump():
    model, window, photons = ReadoutModel(30e3, 200, dark_pumping_rate=400), 1e-3, np.arange(90)
    pumped, _ = integrate.quad_vec(
        lambda t: 400 * np.exp(-400 * t) * stats.poisson.pmf(photons, 30e3 * t + 200 * (window - t)),
        0,
        window,
    )
    bright = np.exp(-0.4) * stats.poisson.pmf(photons, 30) + pumped
    np.testing.assert_allclose(model.probabilities(window, photons)[1], bright, atol=1e-9)
    np.testing.assert_allclose(model.errors(window, photons + 1)[1], bright.cumsum(), atol=1e-8)


def test_the_dark_error_agrees_with_drawn_shots():
    photons = draw(np.random.default_rng(2), 400_000, 1e-3, dark=True, lifetime=0.02, error=0.01)
    error = ReadoutModel(12.2e3, 93.3, 0.02, shelving_error=0.01).errors(1e-3, 3)[0]
    assert stats.binomtest(int(np.sum(photons >= 3)), len(photons), float(error)).pvalue > 0.01


def test_no_other_threshold_beats_the_best():
    for model, window in random_models(3, 200):
        every = model.summed_error(window, np.arange(1, 400))
        assert model.summed_error(window, model.threshold(window)) <= every.min() + 1e-12


def test_the_best_setting_stays_in_its_range():
    assert MAINZ.best_setting(0.1e-3, 0.31234e-3).window == 0.31234e-3
    assert MAINZ.best_setting(5e-3, 5e-3).window == 5e-3


@pytest.mark.parametrize(
    "values",
    [(100, 100), (1e4, -1), (1e4, 10, 0), (float("nan"), 1), (1e4, 10, 1, 1.5), (1e4, 10, 1, 0, -0.1)],
)
def test_an_unphysical_model_is_refused(values):
    with pytest.raises(InputError):
        ReadoutModel(*values)


def test_a_histogram_stays_small_and_keeps_every_shot():
    assert PhotonTally(np.array([3, 3, 5])).binned() == {"first": 3, "width": 1, "shots": [2, 0, 1]}
    wide = PhotonTally(np.array([0, 1, 2**31 - 1])).binned()
    assert len(wide["shots"]) <= 64
    assert (wide["shots"][0], wide["shots"][-1]) == (2, 1)


def test_counting_finds_the_gap_between_two_histograms():
    dark, bright = PhotonTally(np.array([0, 0, 1, 2, 30])), PhotonTally(np.array([0, 6, 7, 9, 9]))
    assert dark.separating_threshold(bright) == 3

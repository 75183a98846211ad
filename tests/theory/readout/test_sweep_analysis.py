import json

import numpy as np
import pytest
from photon_counts import WINDOWS, hyperfine_sweep, sweep
from scipy import stats

from qsq_core import InputError
from qsq_core.theory.readout import WindowCounts, analyze_sweep
from qsq_core.theory.readout._photon_model import ReadoutModel

pytestmark = pytest.mark.filterwarnings("error")

TRUTH = {
    "bright_rate": 12.2e3,
    "background_rate": 150.0,
    "lifetime": 0.04,
    "shelving_error": 0.02,
    "preparation_error": 0.01,
}


@pytest.fixture(scope="module")
def repeats():
    return [analyze_sweep(sweep(seed, **TRUTH)) for seed in range(30)]


def changed(counts, change):
    return [WindowCounts(window, change(dark), change(bright)) for window, dark, bright in counts]


@pytest.mark.parametrize("name", TRUTH)
def test_each_parameter_is_found_with_the_stated_uncertainty(repeats, name):
    found = [result.parameters()[name] for result in repeats]
    pulls = np.array([(item["value"] - TRUTH[name]) / item["error"] for item in found])
    assert abs(pulls.mean()) < 0.6
    assert 0.65 < pulls.std() < 1.4


def test_sound_sweeps_pass_with_uniform_p_values(repeats):
    assert [result.problem for result in repeats] == [None] * len(repeats)
    assert stats.kstest([result.fit.p_value for result in repeats], "uniform").pvalue > 0.01


@pytest.mark.parametrize("source", ["measured", "model"])
def test_intervals_cover_the_true_errors(repeats, source):
    truth = ReadoutModel(**TRUTH)
    covered = [
        interval.low <= error <= interval.high
        for result in repeats
        for row in result.errors
        for interval, error in zip(
            (getattr(row, f"{source}_dark"), getattr(row, f"{source}_bright")),
            truth.errors(row.window, row.threshold),
            strict=True,
        )
    ]
    assert 0.88 < np.mean(covered) < 1


def test_a_lifetime_that_the_data_cannot_fix_is_held_at_the_stated_value():
    parameters = analyze_sweep(sweep(1), lifetime=1.168).parameters()
    assert parameters["lifetime"] == {"value": pytest.approx(1.168), "error": None, "held": True}
    assert not parameters["shelving_error"]["held"]


def test_a_lifetime_that_the_data_fix_is_fitted_even_if_it_is_as_stated():
    lifetime = analyze_sweep(sweep(1, 3000, lifetime=0.03), lifetime=0.03).parameters()["lifetime"]
    assert not lifetime["held"]
    assert lifetime["value"] == pytest.approx(0.03, abs=3 * lifetime["error"])


def test_a_rate_of_zero_still_has_an_uncertainty():
    background = analyze_sweep(sweep(1, background_rate=0)).parameters()["background_rate"]
    assert background["value"] < 1
    assert 0.05 < background["error"] < 5


@pytest.mark.parametrize("rate", [5e3, 30e3, 200e3])
def test_the_recommendation_is_near_the_best_possible(rate):
    rates = {"bright_rate": rate, "background_rate": rate / 130.8}
    best = analyze_sweep(sweep(4, windows=np.geomspace(30e-6, 4e-3, 8), **rates)).recommendation
    truth = ReadoutModel(**rates)
    possible = truth.summed_error(np.geomspace(1e-5, 1e-2, 500)[:, None], np.arange(1, 20)).min()
    assert truth.summed_error(best.window, best.threshold) < 1.1 * possible
    assert not best.at_edge


def test_a_best_window_beyond_the_sweep_is_not_extrapolated_to():
    best = analyze_sweep(sweep(5, windows=(0.2e-3, 0.4e-3, 0.7e-3))).recommendation
    assert (best.window, best.threshold, best.at_edge) == (0.7e-3, 2, True)


def test_the_papers_rule_and_a_given_threshold():
    counts = sweep(6, 20_000, windows=(0.5e-3, 1e-3))
    assert [row.threshold for row in analyze_sweep(counts).errors] == [2, 3]
    assert [row.threshold for row in analyze_sweep(counts, rule="paper").errors] == [1, 2]
    given = analyze_sweep(counts, threshold=7)
    assert given.errors[0].measured_bright.value == np.mean(counts[0].bright < 7)
    assert given.recommendation.threshold == 3


def test_a_stray_burst_of_counts_does_not_move_the_recommendation():
    counts = sweep(7)
    before = analyze_sweep(counts).recommendation
    counts[2].dark[0] = counts[3].bright[0] = 5000
    after = analyze_sweep(counts).recommendation
    assert (after.window, after.threshold) == (pytest.approx(before.window, rel=0.02), before.threshold)


def flickering(photons):
    rng = np.random.default_rng(8)
    return rng.binomial(photons, rng.choice([0.6, 1], len(photons)))


def with_late_stray_light(counts):
    for window, *states in counts:
        for photons in states:
            photons[700:] += np.random.default_rng(8).poisson(1500 * window, 300)
    return counts


def with_rare_dimming(counts):
    counts[-1].bright[:25] = 2
    return counts


@pytest.mark.parametrize(
    ("counts", "code", "hint"),
    [
        (sweep(9, bright_rate=93.3), "no_ion", "Load an ion"),
        (sweep(9, bright_rate=0, background_rate=0), "no_ion", "PMT"),
        (sweep(9, shelving_error=1), "no_shelving", "729 nm"),
        (sweep(9, shelving_error=0.5), "no_shelving", "pumping"),
        (sweep(9, lifetime=0.3e-3), "no_shelving", "854 nm"),
        (sweep(9, preparation_error=0.4), "no_bright_state", "repumpers"),
        (sweep(9, background_rate=8e3), "overlap", "stray light"),
        (sweep(9, windows=(20e-6, 50e-6)), "overlap", "longer windows"),
        (sweep(9, 200, windows=(1e-6,)), "overlap", "longer windows"),
        (changed(sweep(9), lambda photons: np.minimum(photons, 31)), "saturated", "31"),
        (changed(sweep(9), lambda photons: np.full_like(photons, 2**31 - 1)), "saturated", "stuck"),
        (with_late_stray_light(sweep(9)), "poor_fit", "χ²"),
        (hyperfine_sweep(9, 2000, 50), "overlap", "pumped dark"),
        (with_rare_dimming(sweep(9, 4000)), "poor_fit", "misread"),
        (sweep(9, 10), "too_few_shots", "200"),
        ([], "too_few_shots", "200"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_named_and_nothing_is_recommended(counts, code, hint):
    result = analyze_sweep(counts)
    assert (result.problem.code, result.recommendation) == (code, None)
    assert hint in str(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["problem"]["code"] == code


@pytest.mark.parametrize(("to_dark", "to_bright"), [(143, 5), (30, 1e-3), (200, 20)])
def test_a_hyperfine_ion_gets_its_pumping_rates_and_a_setting_near_the_best(to_dark, to_bright):
    result = analyze_sweep(hyperfine_sweep(12, to_dark, to_bright))
    found, best = result.parameters(), result.recommendation
    assert result.misfit is None and not found["lifetime"]["held"]
    assert found["dark_pumping_rate"]["value"] == pytest.approx(to_dark, rel=0.25)

    def least_error(window, thresholds):
        ((_, dark, bright),) = hyperfine_sweep(13, to_dark, to_bright, 100_000, [window])
        return min(np.mean(dark >= threshold) + np.mean(bright < threshold) for threshold in thresholds)

    possible = min(least_error(window, range(1, 6)) for window in np.geomspace(0.3e-3, 1.5e-3, 9))
    assert least_error(best.window, [best.threshold]) < 1.1 * possible


def test_a_shelved_ion_is_not_called_pumped_for_one_stray_shot(repeats):
    counts = sweep(14, windows=(2e-3, 4e-3))
    counts[-1].bright[0] = 12
    assert all(item.parameters()["dark_pumping_rate"]["held"] for item in [*repeats, analyze_sweep(counts)])


def test_steady_errors_that_fit_no_model_are_recommended_from_by_counting():
    counts = changed(sweep(9), flickering)
    result = analyze_sweep(counts)
    assert result.problem is None and "χ²" in result.misfit
    least = min(
        np.mean(dark >= threshold) + np.mean(bright < threshold)
        for _, dark, bright in counts
        for threshold in range(1, 30)
    )
    best = result.recommendation
    assert best.summed_error == result.summed_error(best.window, best.threshold) == pytest.approx(least)
    assert np.isnan(result.summed_error(0.3e-3, 2))


def test_counting_is_not_trusted_if_a_longer_window_counts_less():
    counts = changed(sweep(9), flickering)
    counts[2] = counts[2]._replace(bright=counts[0].bright)
    assert analyze_sweep(counts).problem.code == "poor_fit"


def test_shots_that_all_fail_the_presence_check_mean_no_ion():
    assert analyze_sweep([], lost=3).problem.code == "no_ion"


def test_a_slight_flicker_is_tolerated_however_many_shots_show_it():
    rng = np.random.default_rng(10)
    counts = [
        item._replace(bright=rng.poisson(12.2e3 * item.window * rng.normal(1, 0.07, len(item.bright))))
        for item in sweep(10, 30_000, WINDOWS[2:])
    ]
    result = analyze_sweep(counts)
    assert result.fit.p_value < 1e-6
    assert result.problem is None


def test_any_counts_give_a_result_and_no_warning():
    rng = np.random.default_rng(11)
    for _ in range(12):
        counts = [
            WindowCounts(
                10 ** rng.uniform(-6, -1),
                *(
                    rng.negative_binomial(rng.uniform(0.1, 50), 10 ** rng.uniform(-4, 0), 250)
                    for _ in range(2)
                ),
            )
            for _ in range(rng.integers(1, 4))
        ]
        result = analyze_sweep(counts)
        assert (result.problem is None) != (result.recommendation is None)
        json.dumps([result.to_dict(), result.curves(20)], allow_nan=False)


@pytest.mark.parametrize(
    "options", [{"rule": "median"}, {"lifetime": 0}, {"lifetime": "1.2"}, {"threshold": 0}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        analyze_sweep(sweep(1), **options)

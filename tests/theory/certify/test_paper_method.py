"""The paper's Table I, and the paper's recipe on exact models.

Counts and figures: J. Martínez, M. Gachechiladze, N. Miklin and F. Schmidt-Kaler, "QSQ Measurements in Mainz
University ⁴⁰Ca⁺ Ion Trap", doi:10.5281/zenodo.21918587, CC-BY 4.0, pooled by length; and arXiv:2608.17005.
"""

import numpy as np
import pytest
from gates import FAMILIES, REFERENCE

from qsq_core import CountRecord, analyze

# length: (wrong, shots)
ONE_MS = {
    0: (247, 30000), 2: (70, 30000), 4: (283, 30000), 6: (94, 30000), 50: (52, 2000), 52: (201, 5000),
    100: (140, 2000), 102: (225, 2000), 150: (262, 2000), 152: (409, 2000),
    250: (177, 2000), 252: (204, 2000),
}  # fmt: skip
HALF_MS = {
    0: (1472, 30000), 2: (116, 30000), 4: (1417, 30000), 6: (134, 31000), 50: (16, 2000), 52: (277, 5000),
    100: (109, 2000), 102: (33, 2000), 104: (122, 2000), 106: (24, 2000), 150: (235, 2000), 152: (235, 2000),
}  # fmt: skip
# Estimate and bound of √ε₀+√ε₂, the short-sequence fidelity, Δ, |λ| and the long-sequence fidelity.
TABLE_I = [
    (ONE_MS, 250, [0.211269, 0.234981, 0.984952, 0.981333,
                   0.015158, 0.0181, 0.999116, 0.998906, 0.999372, 0.99919]),
    (HALF_MS, 104, [0.456126, 0.477172, 0.92661, 0.919207,
                    0.009335, 0.011927, 0.999185, 0.99889, 0.999442, 0.999199]),
]  # fmt: skip
RECIPE = (0, 2, 4, 50, 52, 100, 102, 150, 152, 250, 252)


def records(counts):
    return [CountRecord(n, shots, wrong) for n, (wrong, shots) in counts.items()]


def expected_counts(model, lengths, shots=2000):
    return [CountRecord(n, shots, round(shots * model.wrong_probability(n))) for n in lengths]


def codes(certificate):
    return {caveat.code for caveat in certificate.caveats}


@pytest.mark.parametrize(("counts", "ell", "figures"), TABLE_I)
def test_table_one(counts, ell, figures):
    result = analyze(records(counts), method="paper", j=25, ell=ell, assume_phase=0.1)
    short, long = result.short, result.long
    quantities = (short.sqrt_sum, short.fidelity, long.phase_error, long.modulus, long.fidelity)
    assert [x for q in quantities for x in (q.estimate, q.bound)] == pytest.approx(figures, abs=1e-6)
    assert figures[-1] - 3e-5 < result.fidelity_lower_bound < long.fidelity.bound
    assert result.status == "conditional" and "phase_assumed" in codes(result)


def test_without_an_assumption_the_branch_is_unresolved():
    result = analyze(records(ONE_MS), method="paper")
    assert result.status == "conditional" and "phase_unresolved" in codes(result)
    assert 0.98 < result.fidelity_lower_bound <= result.short.fidelity.bound
    assert result.long.fidelity.bound == pytest.approx(0.99919, abs=1e-6)
    assert 0.1 < result.long.phase_window < np.pi / 25


def test_too_wide_an_assumption_resolves_nothing():
    result = analyze(records(ONE_MS), method="paper", assume_phase=0.12)
    assert result.fidelity_lower_bound < 0.99
    assert "too wide" in next(c.message for c in result.caveats if c.code == "phase_unresolved")


@pytest.mark.parametrize(("name", "infidelity"), [("lab", 7.131e-4), ("dephased", 4.425e-4)])
def test_recipe_on_expected_counts(name, infidelity):
    result = analyze(expected_counts(REFERENCE[name], RECIPE), method="paper", assume_phase=0.1)
    assert 1 - result.long.fidelity.bound == pytest.approx(infidelity, rel=0.01)


def test_the_first_rung_resolves_the_branch():
    result = analyze(expected_counts(REFERENCE["lab"], (*RECIPE, 6, 8), 20_000), method="paper")
    assert (result.status, result.long.branch, result.long.ladder) == ("certified", "resolved", (1, 25))


def test_a_failed_pretest_leaves_the_short_bound_and_says_why():
    result = analyze(expected_counts(REFERENCE["dim"], RECIPE), method="paper", assume_phase=0.1)
    assert result.long.fidelity.bound is None
    assert result.fidelity_lower_bound < 0.8
    assert "pre-test" in result.caveats[0].message and "readout" in result.advice


@pytest.mark.parametrize(("shots", "wrong", "passes"), [(72, 0, True), (71, 0, False), (72, 1, False)])
def test_error_free_pretest(shots, wrong, passes):
    long = expected_counts(REFERENCE["record"], RECIPE[3:])
    short = [CountRecord(0, shots, 0), CountRecord(2, shots, wrong), CountRecord(4, shots, 0)]
    result = analyze(short + long, method="paper", assume_phase=0.05)
    assert (result.long.fidelity.bound is not None) == passes


def test_no_bound_exceeds_the_truth_on_random_channels():
    rng = np.random.default_rng(0)
    on_long = 0
    for family in [*FAMILIES.values()] * 6:
        model = family(rng)
        result = analyze(expected_counts(model, (*RECIPE, 6, 8), 10**6), method="paper")
        assert (result.fidelity_lower_bound or 0) <= model.fidelity
        on_long += result.long.branch == "resolved" and result.fidelity_lower_bound is not None
    assert on_long > 8

"""The adaptive planner, which sees nothing but counts."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from gates import FAMILIES, REFERENCE, player

from qsq_core import InputError, run_protocol, run_shots
from qsq_core.theory.bounds import comb_lengths
from qsq_core.theory.counts import Budget, Claim, Options, Round, claimed_box, claimed_combs, finished_rounds
from qsq_core.theory.methods import certify
from qsq_core.theory.methods._any_platform import take_rounds
from qsq_core.theory.studies import REFERENCE_GATES, paper_model

LAB = REFERENCE["lab"]


def run(model, seed=0, **arguments):
    """The certificate, and the shots that were asked for at each length."""
    rng, taken = np.random.default_rng(seed), Counter()

    def measure(shots):
        taken.update(shots)
        return model.sample(shots, rng)

    return run_protocol(measure, seed=seed, **arguments), taken


def rounds_of(model, rng, shots, options):
    return take_rounds(lambda plan: model.sample(plan, rng), options, Budget(shots=shots), rng)


def ratio(certificate, model):
    return (1 - certificate.fidelity_lower_bound) / (1 - model.fidelity)


@pytest.mark.parametrize(
    ("model", "shots", "limit"),
    [
        (LAB, 4400, 1.78),
        (REFERENCE["dephased"], 4400, 1.89),
        (REFERENCE["record"], 22_000, 1.25),
        (REFERENCE["dim"], 22_000, 2),
        (REFERENCE["rotated"], 22_000, 3.7),
        (paper_model(over_rotation=0.05, s=2e-4, p01=0.01, p10=0.01), 22_000, 1.25),
    ],
)
def test_median_certificate_is_tight(model, shots, limit):
    assert 1 < np.median([ratio(run(model, seed, shots=shots)[0], model) for seed in range(3)]) < limit


@pytest.mark.parametrize("family", FAMILIES)
def test_a_bound_is_wrong_only_if_an_interval_missed(family):
    """The quick version of benchmarks/soundness.py, at a confidence so low that intervals do miss."""
    options, checked = Options(confidence=0.5), 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        model = FAMILIES[family](rng)
        shots = (100, 701, 4400)[seed % 3]
        rounds, records = rounds_of(model, rng, shots, options)
        finished = finished_rounds(rounds, records)
        box, combs = claimed_box(finished, 0.5), claimed_combs(finished, 0.5)
        teeth = [claim.teeth for planned in rounds for claim in planned.claims if claim.teeth]
        result = certify(records, options, rounds)

        assert result.shots <= shots
        assert sum(planned.share for planned in rounds) <= 1
        if all(low - 1e-12 <= model.epsilon(n) <= high + 1e-12 for n, (low, high) in box.items()) and all(
            comb.least <= sum(0.5 - model.wrong_probability(n) for n in comb_lengths(comb.j, count))
            for comb, count in zip(combs, teeth, strict=True)
        ):
            assert (result.fidelity_lower_bound or 0) <= model.fidelity
            checked += result.fidelity_lower_bound is not None
        if family in ("identity_gate", "stuck_detector"):
            assert run(model, seed, shots=shots)[0].status == "not_certified"
    assert checked or family in ("arbitrary_channel", "identity_gate", "stuck_detector")


def play(model, seed=0, **arguments):
    return run_shots(player(model, np.random.default_rng(seed)), seed=seed, method="sharp", **arguments)


@pytest.fixture(scope="module")
def earlier():
    return play(LAB, shots=4400)


def test_a_warm_start_with_odd_lengths_needs_few_shots(earlier):
    runs = [play(LAB, seed, shots=500, previous=earlier.to_dict()) for seed in range(5)]
    assert all(result.status == "certified" and result.long.ell % 2 for result in runs)
    conditions = [condition for result in runs for condition in result.conditions[1:]]
    assert all(condition.holds for condition in conditions) and any("comb" in c.name for c in conditions)
    assert 1 < np.median([ratio(result, LAB) for result in runs]) < 1.7


def test_run_protocol_starts_warm_and_keeps_to_even_lengths():
    model = REFERENCE["record"]
    earlier = play(model, shots=4400)
    (_, cold), (result, warm) = (run(model, shots=500, previous=previous) for previous in (None, earlier))
    assert not any(n % 2 for n in warm) and ratio(result, model) < 2
    assert max(warm.values()) > 1.3 * max(cold.values()), (
        "the modulus round gets the shots that scouting took"
    )


@pytest.mark.parametrize("change", [{"over_rotation": -0.001}, {"over_rotation": 0.01}, {"s": 0.01}])
def test_a_warm_start_from_another_gate_is_noticed(earlier, change):
    model = paper_model(**REFERENCE_GATES["lab"] | change)
    assert (
        1
        < np.median([ratio(play(model, seed, shots=4400, previous=earlier), model) for seed in range(3)])
        < 1.5
    )


@pytest.mark.parametrize(
    ("claim", "shots"),
    [([4, 0, 0.1, 2], {0: 5, 4: 5}), ([2, 0, 0.1, 2], {0: 5, 2: 6}), ([2, 0, 0.1, 3], {0: 5, 2: 5, 4: 5})],
)
def test_a_stored_comb_must_be_one_that_the_proof_covers(claim, shots):
    with pytest.raises(InputError, match="does not measure"):
        Round.from_dict({"purpose": "ladder", "shots": list(shots.items()), "claims": [claim]})


@pytest.mark.parametrize("max_length", [8, 30, 500])
def test_no_sequence_is_longer_than_allowed(max_length):
    result, taken = run(REFERENCE["record"], shots=4400, max_length=max_length)
    assert max(taken) <= max_length
    assert 1 - result.fidelity_lower_bound < 0.5 / max_length


@pytest.mark.parametrize("method", ["sharp", "paper"])
def test_ion_time_is_honoured(method):
    result, taken = run(LAB, shots=10**6, method=method, max_time=60, shot_time=5e-3, gate_time=1e-5)
    assert 50 < sum(shots * (5e-3 + n * 1e-5) for n, shots in taken.items()) <= 60
    assert result.fidelity_lower_bound > (0.999 if method == "sharp" else 0.9)


def test_it_stops_once_the_target_is_certified():
    result, _ = run(LAB, shots=50_000, target_fidelity=0.999)
    assert result.status == "certified" and not result.caveats
    assert result.fidelity_lower_bound >= 0.999 and result.shots < 7000


def test_it_gives_up_on_a_target_out_of_reach_but_still_gives_a_bound():
    result, _ = run(LAB, shots=50_000, target_fidelity=0.9999)
    assert [caveat.code for caveat in result.caveats] == ["target_missed"]
    assert result.fidelity_lower_bound > 0.99 and result.shots < 7000


def test_the_same_seed_asks_for_the_same_shots():
    first, second = run(LAB, shots=2200), run(LAB, shots=2200)
    assert first[0] == second[0] and list(first[1].items()) == list(second[1].items())


def test_a_run_cut_short_keeps_the_certificate_of_its_finished_rounds():
    rounds, records = rounds_of(LAB, np.random.default_rng(0), 4400, Options())
    earlier = [record for record in records if record.round < len(rounds) - 1]
    kept = certify(records[:-1], Options(), rounds).fidelity_lower_bound
    assert kept == certify(earlier, Options(), rounds[:-1]).fidelity_lower_bound
    assert 0.99 < kept < certify(records, Options(), rounds).fidelity_lower_bound


def test_adaptive_data_without_their_plan_are_only_conditional():
    _, records = rounds_of(LAB, np.random.default_rng(0), 4400, Options())
    result = certify(records)
    assert result.status == "conditional" and result.caveats[0].code == "adaptive_data"


def test_a_stored_plan_cannot_overspend_delta():
    rounds, records = rounds_of(LAB, np.random.default_rng(0), 4400, Options())
    assert [Round.from_dict(planned.to_dict()) for planned in rounds] == rounds
    rounds[0] = replace(rounds[0], claims=(Claim(0, 0.5, 0.5),))
    with pytest.raises(InputError, match="times the allowed δ"):
        certify(records, Options(), rounds)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda shots: None, "must return wrong outcomes"),
        (lambda shots: {0: 0}, "must return wrong outcomes"),
        (lambda shots: dict.fromkeys(shots, 0.5), "whole number"),
        (lambda shots: dict.fromkeys(shots, -1), "at least 0"),
        (lambda shots: dict.fromkeys(shots, 10**6), "exceed"),
    ],
)
def test_a_faulty_measure_is_named(measure, message):
    with pytest.raises(InputError, match=message):
        run_protocol(measure, shots=1000)


@pytest.mark.parametrize(
    "arguments", [{"shots": 10}, {"shots": 1000, "confidence": 99}, {"shots": 1000, "max_time": 1.0}]
)
def test_bad_arguments_are_refused_before_any_shot(arguments):
    with pytest.raises(InputError):
        run_protocol(lambda shots: pytest.fail("measured"), **arguments)


def test_rounds_that_contradict_each_other_end_in_a_verdict():
    calls = []

    def measure(shots):
        calls.append(shots)
        contrast = 0.4 if len(calls) <= 2 else 1
        return {n: round(count * (1 - contrast * 0.99**n) / 2) for n, count in shots.items()}

    assert run_protocol(measure, shots=5000, seed=0, max_length=20).status != "certified"


def test_a_long_run_has_a_good_certificate_early_and_a_better_one_at_the_end():
    rounds, records = rounds_of(LAB, np.random.default_rng(0), 200_000, Options())
    early = [
        r for r, total in zip(records, np.cumsum([r.shots for r in records]), strict=True) if total < 5000
    ]
    assert ratio(certify(early, Options(), rounds), LAB) < 2
    assert ratio(certify(records, Options(), rounds), LAB) < 1.1

"""Runs on other platforms are saved, survive a failure, and are checked for a provider's faults."""

import shutil
from functools import partial

import pytest
from click.testing import CliRunner
from platforms import Platform

from qsq_core import InputError, analyze, run_shots, run_words
from qsq_core.cli import main
from qsq_core.data.record import DECAY_STAGE, read_hdf5

both = pytest.mark.parametrize("function", [run_words, run_shots])
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run.h5"


def play_of(function, qubit):
    return qubit.words if function is run_words else qubit.trains


def codes(certificate):
    return [caveat.code for caveat in certificate.caveats]


def several(*qubits, addressed=False):
    def play(shots):
        words = [
            [[p for layer in shot for p in layer[k]] if addressed else shot for shot in shots]
            for k in range(2)
        ]
        return list(zip(*(qubit.words(own) for qubit, own in zip(qubits, words, strict=True)), strict=True))

    return partial(run_words, play, ions=2, addressed=addressed, seed=1)


@pytest.mark.parametrize(
    "start",
    [
        lambda: partial(run_words, Platform(5e-4).words),
        lambda: partial(run_shots, Platform(5e-4).trains),
        lambda: partial(run_shots, Platform(5e-4).trains, method="sharp"),
        lambda: partial(run_shots, Platform(1e-5).trains, method="paper"),
        lambda: several(Platform(5e-4), Platform(1e-3, 1)),
        lambda: several(Platform(5e-4), Platform(1e-3, 1), addressed=True),
    ],
    ids=["words", "robust", "sharp", "paper", "global drive", "addressed"],
)
def test_the_results_file_repeats_the_certificate(start, out):
    live = start()(shots=1500, out=out, seed=1)
    assert live.fidelity_lower_bound and "no_decay" not in codes(live) and "suspect" not in codes(live)
    assert analyze(out).to_dict() == live.to_dict() == start()(shots=1500, seed=1).to_dict()
    assert list(out.parent.iterdir()) == [out]


@both
def test_the_file_has_a_report_with_no_photons(function, out):
    function(play_of(function, Platform(1e-3)), shots=1000, seed=1, out=out)
    page = out.with_suffix(".html")
    assert CliRunner().invoke(main, ["analyze", str(out), "--report", str(page)]).exit_code == 0
    assert function.__name__ in page.read_text("utf-8") and "Photon counts" not in page.read_text("utf-8")


@both
@pytest.mark.parametrize(
    ("fault", "ending"), [(TimeoutError("the queue"), "failed"), (KeyboardInterrupt(), "terminated")]
)
def test_an_exception_passes_through_with_the_shots_so_far(function, fault, ending, out):
    qubit = Platform(5e-4)

    def play(shots):
        if len(qubit.asked) > 1500:
            shutil.copy(out.with_suffix(".checkpoint"), out.with_name("killed.checkpoint"))
            raise fault
        return play_of(function, qubit)(shots)

    with pytest.raises(type(fault)) as raised:
        function(play, shots=3000, seed=1, out=out)
    found = raised.value.certificate
    assert raised.value is fault and read_hdf5(out).ending == ending
    assert (found.status, found.shots, codes(found)[-1]) == ("certified", len(qubit.asked), "partial")
    assert analyze(out).to_dict() == found.to_dict()
    assert analyze(out.with_name("killed.checkpoint")).fidelity_lower_bound == found.fidelity_lower_bound


def test_a_job_that_fails_on_a_long_word_ends_the_run_and_leaves_a_true_bound():
    bounds = []
    for seed in range(6):
        qubit = Platform(1e-3, seed)

        def play(words, qubit=qubit):
            for word in words:
                if len(qubit.asked) > 3000 and len(word) > max(qubit.asked[-100:]):
                    raise RuntimeError("too long")
                yield from qubit.words([word])

        with pytest.raises(RuntimeError) as raised:
            run_words(play, shots=5000, seed=seed, alphabet="pulses")
        bounds.append(raised.value.certificate.fidelity_lower_bound or 0)
        assert raised.value.certificate.shots <= len(qubit.asked)
    assert 0.99 < max(bounds) < 1 - 1e-3


@both
def test_a_failure_in_the_first_call_still_passes_through(function, out):
    with pytest.raises(ZeroDivisionError) as raised:
        function(lambda shots: 1 / 0, shots=500, out=out)
    assert raised.value.certificate.status == analyze(out).status == "not_certified"


@pytest.mark.parametrize("taken", ["run.h5", "run.checkpoint"])
def test_no_file_is_overwritten_and_no_shot_is_taken_in_vain(out, taken):
    qubit = Platform(1e-3)
    out.with_name(taken).write_text("precious")
    with pytest.raises(InputError, match="never overwrites"):
        run_words(qubit.words, shots=500, out=out)
    with pytest.raises(InputError, match="cannot be written"):
        run_words(qubit.words, shots=500, out=out.with_name(taken) / "run.h5")
    assert out.with_name(taken).read_text() == "precious" and not qubit.asked


def test_a_results_file_that_cannot_be_written_loses_nothing(out):
    qubit = Platform(1e-3)
    with pytest.raises(FileExistsError) as raised:
        run_words(lambda words: out.write_text("another's") and qubit.words(words), shots=1000, out=out)
    assert analyze(out.with_suffix(".checkpoint")).to_dict() == raised.value.certificate.to_dict()
    assert out.read_text() == "another's"


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (run_words, {"target_fidelity": 0.995}),
        (run_shots, {"target_fidelity": 0.999}),
        (run_shots, {}),
        (run_shots, {"method": "sharp"}),
        (run_shots, {"method": "paper"}),
    ],
)
def test_merged_pulses_get_no_certificate(function, options, out):
    qubit = Platform(5e-3, merges=True, readout=0.001)
    found = function(play_of(function, qubit), shots=2000, seed=1, out=out, **options)
    assert found.status == "conditional" and len(qubit.asked) <= 2000
    assert "merged" in found.caveats[codes(found).index("no_decay")].message and "no_decay" in found.quote
    assert analyze(out).to_dict() == found.to_dict()


def test_merged_pulses_on_one_of_several_ions_are_seen():
    found = several(Platform(1e-4), Platform(1e-3, 1, merges=True))(shots=2000, target_fidelity=0.99)
    assert found.status == found.ions[1].status == "conditional" and "no_decay" in codes(found)


def test_a_run_that_ends_before_it_shows_decay_is_conditional():
    qubit = Platform(5e-3, merges=True)

    def play(words):
        if max(map(len, words)) > 2000:
            raise ValueError("too long")
        return qubit.words(words)

    with pytest.raises(ValueError, match="too long") as raised:
        run_words(play, shots=2000, seed=1, target_fidelity=0.998)
    assert raised.value.certificate.status == "conditional" and "no_decay" in codes(raised.value.certificate)


@both
def test_under_a_short_limit_no_decay_is_only_a_caveat(function):
    qubit = Platform(1e-7)
    found = function(play_of(function, qubit), shots=1500, seed=1, max_length=500)
    assert found.status == "certified" and "no_decay" in codes(found) and "conditional" not in found.quote
    assert max(qubit.asked) <= 500 and len(qubit.asked) <= 1500


@both
def test_a_gate_ten_times_better_than_its_target_passes_for_few_more_shots(function, tmp_path):
    long = other = 0
    for seed in range(5):
        qubit, out = Platform(1e-4 / (52 / 24 if function is run_words else 1), seed), tmp_path / f"{seed}.h5"
        found = function(play_of(function, qubit), shots=4000, seed=seed, target_fidelity=0.999, out=out)
        assert found.status == "certified" and found.fidelity_lower_bound >= 0.999
        long += sum(block.shots for block in read_hdf5(out).blocks if block.stage == DECAY_STAGE)
        other += found.shots
    assert long <= 0.15 * other


@both
@pytest.mark.parametrize("target", [None, 0.999])
def test_swapped_labels_and_reordered_results_are_named(function, target):
    play, run = (
        play_of(function, Platform(5e-4)),
        partial(function, shots=2000, seed=1, target_fidelity=target),
    )
    assert "labels look swapped" in run(lambda shots: [1 - outcome for outcome in play(shots)]).advice
    assert "order of the results" in run(lambda shots: play(shots)[::-1]).advice
    ruined = play_of(function, Platform(0.3))
    for other in (ruined, lambda shots: [0] * len(shots), lambda shots: [1] * len(shots)):
        advice = run(other).advice
        assert "order of the results" not in advice and "swapped" not in advice


@both
def test_only_a_given_seed_is_warned_of(function):
    for seed in (None, 0):
        found = function(play_of(function, Platform(1e-3)), shots=300, seed=seed)
        assert ("fixed_seed" in codes(found)) == (seed is not None)

"""Alphabets and drawn words, against real rotations and Threefry's published answers."""

import hashlib

import numpy as np
import pytest
from gate_sets import product, pulses
from scipy.stats import chisquare, poisson, power_divergence

from qsq_core.theory.circuits import Drawn, GeometricWords, WordDraw
from qsq_core.theory.words import ALPHABETS, draw_letters, random_bits

IDEAL = pulses(s=0)
ONES = 2**32 - 1


@pytest.mark.parametrize(
    ("key", "counter", "answer"),
    [
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((ONES, ONES), (ONES, ONES), (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_the_generator_gives_the_known_answers_of_random123(key, counter, answer):
    expected = (answer[0] >> 2) << 30 | answer[1] >> 2
    assert random_bits(*key, *counter) == random_bits(*key, *np.array([counter]).T)[0] == expected


@pytest.mark.parametrize("alphabet", ALPHABETS.values(), ids=ALPHABETS)
def test_the_tables_follow_from_the_rotations(alphabet):
    rotations = np.array([product(IDEAL, letter) for letter in alphabet.letters])
    assert alphabet.rotations == pytest.approx(rotations, abs=1e-12)
    assert len(np.unique(np.rint(rotations).astype(int), axis=0)) == len(rotations)
    twirl = np.mean([np.kron(r, r) for r in rotations], axis=0)
    units = np.eye(9).reshape(3, 3, 9)
    traceless = ((units + units.transpose(1, 0, 2)) / 2).reshape(9, 9) - np.outer(np.eye(3), np.eye(3)) / 3
    t = np.linalg.eigvalsh(traceless @ (twirl + twirl.T) @ traceless / 2)[-1]
    assert t == pytest.approx({"cliffords": 0, "pulses": 0.5}[alphabet.name], abs=1e-12)


@pytest.mark.parametrize("name", ALPHABETS)
def test_an_ideal_qubit_ends_each_word_with_its_right_outcome(name):
    draw = WordDraw.within(name, [5], [1], 1000)
    words = draw.words(2**64 - 1, np.arange(300), draw.draw(300, np.random.default_rng(0)))
    for word, last_state in words:
        assert product(IDEAL, word)[2, 2] == pytest.approx(1 - 2 * (last_state & 1))
        assert len(word) <= draw.most_gates
    assert chisquare(np.bincount([state for _, state in words])).pvalue > 0.001


@pytest.mark.parametrize("alphabet", ALPHABETS.values(), ids=ALPHABETS)
def test_letters_are_uniform_and_independent_of_the_one_before(alphabet):
    drawn = draw_letters(alphabet, 7, np.arange(200), np.full(200, 400))
    letters, size = np.frombuffer(b"".join(drawn), np.uint8).astype(int), len(alphabet.letters)
    assert len(set(drawn)) == 200 and len(letters) == 80_000
    assert chisquare(np.bincount(size * letters[::2] + letters[1::2], minlength=size**2)).pvalue > 0.001


def test_each_shot_picks_a_scale_and_then_a_poisson_length():
    draw = WordDraw("pulses", (1.0, 4.0), 9, (0.25, 0.75))
    lengths, _, scales = draw.draw(50_000, np.random.default_rng(0))
    each = np.array([[*poisson.pmf(range(9), scale), poisson.sf(8, scale)] for scale in draw.scales])
    expected = 50_000 * (each * [[0.25], [0.75]]).ravel()
    counts = np.bincount(10 * scales + lengths, minlength=20)
    assert power_divergence(counts, expected, lambda_=0).pvalue > 0.001
    assert draw.overlong(lengths).tolist() == (lengths == 9).tolist()
    assert WordDraw.from_row(draw.row) == draw


def test_a_word_that_a_limit_cuts_off_is_rare():
    draw = WordDraw.within("cliffords", [10, 1e6], [1, 1], 2000)
    assert draw.most_gates <= 2000 and 1e-5 < poisson.sf(draw.longest - 1, draw.scales[1]) < 3e-4


def test_letters_do_not_depend_on_how_many_are_asked_for():
    numbers, alphabet = np.arange(20_000), ALPHABETS["cliffords"]
    short, long = (draw_letters(alphabet, 5, numbers, np.full(20_000, n)) for n in (15, 40))
    assert short == [word[:15] for word in long]


def test_the_lengths_of_schema_3_are_geometric_up_to_the_cut_off():
    draw = GeometricWords("pulses", 3.0, 8)
    lengths = draw.draw(50_000, np.random.default_rng(0)).lengths
    chances = 0.25 * 0.75 ** np.arange(9)
    assert draw.omitted == pytest.approx(1 - chances.sum())
    assert chisquare(np.bincount(lengths), 50_000 * chances / chances.sum()).pvalue > 0.001


def test_stored_runs_keep_their_words():
    """A record holds only what these are drawn from, so this hash must never change."""
    numbers, digest = np.arange(6), hashlib.sha256()
    for name in ("cliffords", "pulses"):
        for word, _ in WordDraw(name, 50, 600).words(2**63 + 12345, numbers, Drawn(100 * numbers, numbers)):
            digest.update(word)
    assert digest.hexdigest()[:16] == "c92fcd8bff89d519"

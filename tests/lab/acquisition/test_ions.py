"""Several ions in one shot: their blocks, the timeline of a layer, loss, and a camera on the host."""

from dataclasses import replace

import numpy as np
import pytest
from simlab import make_lab
from timeline import edges, stored

# isort: split
from artiq.experiment import EnvExperiment, delay, kernel, now_mu, rpc
from hooked_lab import HookedLab
from ions_lab import IonsLab
from numpy import int32
from plain_lab import PlainLab

import qsq_core
from qsq_core.lab import GateCertification, LabFault, QsqExperiment, Request, load_experiment
from qsq_core.lab.acquisition import request_for
from qsq_core.theory.circuits import Germ, Train, WordDraw
from qsq_core.theory.words import ALPHABETS, CLOSING, OPENING, draw_letters

SHORT_WORDS = WordDraw("cliffords", 12, 144)
FIRST_SWITCH = 64


class PlayedLab(IonsLab):
    replay = False

    @kernel
    def gate(self):
        self.raman.sw.pulse(self.pulse)
        delay(80e-6)


def play(lab, apparatus, *circuits, shots=6, **arguments):
    class Play(QsqExperiment):
        apparatus_class = apparatus

        def protocol(self, settings):
            settings = replace(settings, pi2_time=5e-6)
            for circuit in circuits:
                yield [request_for("play", circuit, shots, settings, all_ions=True)]

    return stored(lab.run(Play, {"seed": 1, **arguments}).check())


def wrong_share(blocks):
    return sum(block.outcomes().wrong for block in blocks) / sum(len(block.photons) for block in blocks)


def layers_of(group, shot):
    """Give each layer of a shot, as each ion's pulses. This spells them from the record, letter by letter."""
    circuit, length = group[0].circuit, int(group[0].shot_lengths[shot])
    if not circuit.is_drawn:
        return [[circuit.repeated_pulses or (0,)] * len(group)] * length
    alphabet, words = ALPHABETS[circuit.row.word], []
    for block in group:
        (letters,) = draw_letters(alphabet, block.word_key, [block.first_word + shot], [length])
        opening, closing = OPENING[block.first_states[shot]], CLOSING[block.last_states[shot] >> 1]
        words.append([opening, *(alphabet.letters[letter] for letter in letters), closing])
    return list(zip(*words, strict=True))


@pytest.mark.parametrize("apparatus", ["raman", IonsLab, PlayedLab])
def test_every_turn_and_every_slot_has_one_length_whatever_the_ions_play(tmp_path, apparatus):
    lab = make_lab(tmp_path, ions=3, addressed=True, trace=True)
    circuits = SHORT_WORDS, Germ((0, 2, 1), 2), WordDraw("pulses", 12, 144), Germ((1,), 3), Train(2)
    run = play(lab, apparatus, *circuits)
    groups = [run.blocks[index : index + 3] for index in range(0, len(run.blocks), 3)]
    shots = [layers_of(group, shot) for group in groups for shot in range(len(group[0].photons))]
    dark = edges(lab, "cool_397")[1:]
    spans = list(zip(dark[::2], dark[1::2], strict=True))[-len(shots) :]
    pulses = edges(lab, "raman")[::2]
    switched = [
        (time, number - FIRST_SWITCH, on) for time, number, on in lab.crate.trace if number >= FIRST_SWITCH
    ]
    times = np.array([time for time, _, _ in switched])

    def aim_at(time):
        end = np.searchsorted(times, time)
        levels = {ion: on for _, ion, on in switched[max(0, end - 6) : end]}
        return [ion for ion, on in levels.items() if on]

    rows, offsets = [], []
    for layers, (start, end) in zip(shots, spans, strict=True):
        turns = [(ion, word) for layer in layers for ion, word in enumerate(layer)]
        due = [(ion, turn) for turn, (ion, word) in enumerate(turns) for _ in word]
        seen = pulses[(start < pulses) & (pulses < end)]
        assert [aim_at(time) for time in seen] == [[ion] for ion, _ in due]
        rows += [(1, turn, slot) for slot, (_, turn) in enumerate(due)]
        offsets += (seen - start).tolist()
    # Each pulse comes at a fixed time, plus so many turns and slots, to the nanosecond.
    fit = np.linalg.lstsq(np.array(rows, float), offsets, rcond=None)[0].round()
    assert len(rows) > 500 and fit.min() > 0 and (np.array(rows) @ fit).tolist() == offsets


@pytest.mark.parametrize(
    ("apparatus", "addressed"), [("raman", False), ("raman", True), ("optical", True), (IonsLab, True)]
)
def test_each_ion_ends_where_its_own_recorded_word_says(tmp_path, apparatus, addressed):
    qubit = "optical" if apparatus == "optical" else "raman"
    lab = make_lab(tmp_path, ions=3, addressed=addressed, qubit=qubit, dead_ions=[1], seed=2)
    run = play(lab, apparatus, SHORT_WORDS, shots=100)
    first, dead, last = (list(run.blocks)[ion::3] for ion in range(3))
    assert [block.ion for block in run.blocks[:3]] == [0, 1, 2]
    assert wrong_share(first) < 0.1 and wrong_share(last) < 0.1 and wrong_share(dead) > 0.3
    assert first[0].drawn_lengths.tolist() == last[0].drawn_lengths.tolist()
    assert (first[0].words() != last[0].words()) == addressed
    numbers = [block.first_word + shot for block in run.blocks for shot in range(len(block.photons))]
    assert len(set(numbers)) == (300 if addressed else 100)


def test_all_ions_are_certified_with_their_own_thresholds(tmp_path):
    lab = make_lab(tmp_path, ions=3, seed=1, datasets={"qsq.ion_thresholds": [3, 4, 2]})
    outcome = lab.run("CertifyGateSet", {"shots": 800, "seed": 1, "readout_crosstalk": 0.05}).check()
    run, certificate = stored(outcome), qsq_core.analyze(outcome.path)
    assert {(block.ion, block.threshold) for block in run.blocks} == {(0, 3), (1, 4), (2, 2)}
    assert [each.ion for each in certificate.ions] == [0, 1, 2] and "5 %" in str(certificate)
    assert all(0.98 < each.fidelity_lower_bound < each.simulation.true_fidelity for each in certificate.ions)
    assert sum(block.shots for block in run.blocks) <= 3 * 800


@pytest.mark.parametrize("experiment", ["CertifyGate", "CertifyGateSet"])
@pytest.mark.parametrize("addressed", [False, True])
def test_the_argument_ion_picks_the_ion_that_is_driven_read_and_named(tmp_path, experiment, addressed):
    lab = make_lab(tmp_path, ions=3, addressed=addressed, dead_ions=[0, 2], seed=1)
    outcome = lab.run(experiment, {"shots": 400, "seed": 1, "ion": 1, "max_length": 200}).check()
    certificate = qsq_core.analyze(outcome.path)
    # The check for stolen light reads every ion, and the certificate only the chosen one.
    read = {(block.stage, block.ion) for block in stored(outcome).blocks}
    assert read == {("coins", 0), ("coins", 1), ("coins", 2), ("certify", 1)}
    assert certificate.ion == 1 and "for ion 1" in str(certificate) and certificate.fidelity_lower_bound > 0.9


@pytest.mark.parametrize(("sees", "dead", "is_stolen"), [([1, 1], [0], True), ([0, 1], [], False)])
def test_each_stage_is_checked_for_stolen_light_with_its_own_gate(tmp_path, sees, dead, is_stolen):
    class TwoGates(QsqExperiment):
        def protocol(self, settings):
            # After a π pulse no ion is a coin, so copying cannot show.
            flip = replace(settings, pi2_time=2 * settings.pi2_time)
            yield from GateCertification(shots=400).measure(self, flip, "flip")
            self.live = yield from GateCertification(shots=400).measure(self, settings)

    outcome = make_lab(tmp_path, ions=2, detector_sees=sees, dead_ions=dead, seed=1).run(TwoGates).check()
    for certificate in (outcome.experiment.live, qsq_core.analyze(outcome.path)):
        assert any(caveat.code == "stolen_light" for caveat in certificate.caveats) == is_stolen


def test_a_shot_that_loses_one_ion_is_lost_for_all_and_the_run_waits_for_it(tmp_path):
    lab = make_lab(tmp_path, ions=3, seed=1, each_ion={2: {"outages": {"ion": [[2.3, 3.5]]}}})
    run = play(lab, "raman", SHORT_WORDS, shots=200)
    lost = [[block.outcomes().lost.tolist() for block in list(run.blocks)[ion::3]] for ion in range(3)]
    assert lost[0] == lost[1] == lost[2] and sum(map(sum, lost[0])) == 1
    assert sum(block.shots for block in run.blocks) == 3 * 200
    assert not any(2.4 < block.start - lab.crate.epoch < 3.5 for block in run.blocks)


def test_the_longest_addressed_word_fits_in_a_shot(tmp_path):
    class Budgeted(load_experiment("CertifyGateSet")):
        def protocol(self, settings):
            yield from self.certification._try_circuits(self, settings)
            self.budget = self.certification._budget(self, settings)

    lab = make_lab(tmp_path, ions=12, addressed=True)
    budget = lab.run(Budgeted, {"max_length": 10**9}).check().experiment.budget
    # A slot is the pulse and its phase write, and the built-in select waits 1 µs twice.
    assert 55 < 12 * budget.max_length * (6.49e-6 + 2e-6) < 60


def camera_lab(fault, timestamps=True):
    """Make an apparatus whose counts reach the host as frames. `fault` spoils the frames of some blocks."""

    class Camera(IonsLab):
        def arm_for_block(self, shots):
            self.frames = []
            self.blocks = getattr(self, "blocks", 0) + 1

        def frames_of_block(self, shots):
            frames = fault(self.blocks, self.frames)
            return frames if timestamps else [(None, counts) for _, counts in frames]

        @rpc(flags={"async"})
        def expose(self, time_mu, counts):
            self.frames.append((1e6 + time_mu * 1e-9, counts))

        @kernel
        def detect_ions(self, counts):
            IonsLab.detect_ions(self, self.checked)
            self.expose(now_mu(), self.checked)

    return Camera


def missing(frames):
    return [*frames[:3], *frames[4:]]


def surplus(frames):
    return [*frames[:20], (frames[20][0] - 1e-3, [0, 0]), *frames[20:]]


@pytest.mark.parametrize(
    ("spoil", "timestamps"),
    [(missing, False), (surplus, False), (lambda frames: missing(surplus(frames)), True)],
    ids=["missing", "surplus", "both"],
)
def test_a_missing_or_surplus_frame_loses_its_block_and_shifts_no_outcome(tmp_path, spoil, timestamps):
    # The first block times the apparatus.
    camera = camera_lab(lambda block, frames: spoil(frames) if block == 3 else frames, timestamps)
    run = play(make_lab(tmp_path, ions=2, seed=1), camera, SHORT_WORDS, shots=150)
    assert [block.lost for block in run.blocks] == [0, 0, 50, 50, 0, 0, 0, 0]
    assert wrong_share([block for block in run.blocks if block.shots]) < 0.06


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (lambda block, frames: frames[1:], "gave 5 frames for 6 shots, and 4 blocks in a row"),
        (lambda block, frames: [(time, [*counts, 0]) for time, counts in frames], "3 counts, and ions is 2"),
        (lambda block, frames: [(time, [0.5, 1]) for time, _ in frames], "whole counts"),
        (lambda block, frames: [counts for _, counts in frames], "a pair"),
    ],
)
def test_a_camera_that_stays_wrong_ends_the_run(tmp_path, fault, complaint):
    with pytest.raises(LabFault, match=complaint):
        play(make_lab(tmp_path, ions=2), camera_lab(fault), SHORT_WORDS)


class Listing(PlainLab):
    @kernel
    def detect(self):
        self.pmt.gate_rising(1e-3)
        return [self.pmt.fetch_count(), 0]


class Unphased(PlainLab):
    ions = 2

    @kernel
    def select(self, ion):
        pass

    @kernel
    def detect_ions(self, counts):
        counts[0] = counts[1] = self.detect()


def declaring(ions):
    class Declared(Unphased):
        addressed = False

        def build(self):
            super().build()
            self.ions = ions

    return Declared


class Hurried(IonsLab):
    @kernel
    def select(self, ion):
        self.core.break_realtime()


@pytest.mark.parametrize(
    ("apparatus", "changes", "complaint"),
    [
        (Listing, {}, "detect returns a list.*detect_ions"),
        (type("Summed", (PlainLab,), {"ions": 3}), {}, "needs a kernel detect_ions.*void every"),
        (Unphased, {}, "has select and no set_phase"),
        (declaring(3), {}, "fills in 2 counts, and ions is 3"),
        (declaring(1), {}, "fills in 2 counts, and ions is 1"),
        (declaring(33), {}, "ions must be.*32"),
        (declaring(2.0), {}, "must be an int"),
        (Hurried, {}, "select calls break_realtime"),
        ("raman", {"ion": 3}, "no ion 3: Raman has 3 ions"),
        ("raman", {"qsq.ion_thresholds": [3, 3]}, "has 2 thresholds, and Raman has 3 ions"),
        ("raman", {"qsq.ion_thresholds": 3}, "must be a list"),
        ("raman", {"qsq.ion_thresholds": [3, 0, 3]}, "each of qsq.ion_thresholds"),
        ("raman", {"qsq_select_2": None}, "2 switches.*3 counters"),
        ("raman", {"qsq_pmt_1": None, "qsq_select_1": None}, "qsq_pmt_1 is missing"),
        ("raman", {"qsq_pmt_1": "counter0"}, "the same device"),
        ("raman", {"qsq_pmt_1": "ttl0"}, "must be an EdgeCounter"),
    ],
)
def test_bad_input_is_refused_before_any_pulse(tmp_path, apparatus, changes, complaint):
    datasets = {key: value for key, value in changes.items() if key.startswith("qsq.")}
    lab = make_lab(tmp_path, ions=3, addressed=True, trace=True, datasets=datasets)
    for alias in (key for key in changes if key.startswith("qsq_")):
        lab.device_db.pop(alias)
        if changes[alias]:
            lab.device_db[alias] = changes[alias]
    with pytest.raises(qsq_core.InputError, match=complaint):
        play(lab, apparatus, Train(2), **{key: changes[key] for key in changes.keys() & {"ion"}})
    assert not len(edges(lab, "raman"))


def test_a_count_that_is_left_out_only_in_a_real_shot_ends_the_run(tmp_path):
    class Forgetful(IonsLab):
        @kernel
        def detect_ions(self, counts):
            IonsLab.detect_ions(self, self.checked)
            counts[0] = self.checked[0]
            if self.checked[0] <= 0:
                counts[1] = self.checked[1]

    with pytest.raises(LabFault, match="for each of the 2 ions"):
        play(make_lab(tmp_path, ions=2), Forgetful, Train(2))


def test_a_change_of_the_number_of_ions_during_a_pause_ends_the_run(tmp_path):
    class Visitor(EnvExperiment):
        def run(self):
            del lab.device_db["qsq_pmt_2"]

    lab = make_lab(tmp_path, ions=3)
    lab.at(2.3, lambda: lab.submit(Visitor, priority=1))
    with pytest.raises(LabFault, match="number of ions"):
        play(lab, "raman", Train(2), shots=300)


def test_an_apparatus_of_one_ion_may_keep_its_own_ion_ions_and_select(tmp_path):
    class Older(HookedLab):
        def build(self):
            super().build()
            self.setattr_argument("ion", qsq_core.lab.whole_number(40, 1, 200))
            self.ions = ["Ca"]

        def select(self, beam, power) -> int32:
            raise AssertionError

    class Scan(QsqExperiment):
        apparatus_class = Older

        def protocol(self, settings):
            yield [Request("scan", 2, 10, settings)]

    run = stored(make_lab(tmp_path).run(Scan, {"ion": 43}).check())
    assert run.blocks[0].ones > 7 and run.apparatus["arguments"]["ion"] == 43 and "ions" not in run.apparatus

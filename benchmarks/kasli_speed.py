"""What the compiled kernel costs a Kasli: instructions, DMA recordings, and the shortest slot of a word.

    python benchmarks/kasli_speed.py [--target rv32ima] [--no-slots]

This needs ARTIQ and the extra `emulator`. Instructions and recordings are counted on an emulated CPU. The
slots are estimates: they rest on the assumed speeds in tests/support/kasli/firmware.py. The exit status is 1
if a target is missed.
"""

import argparse
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from kasli.bench import Bench
from kasli.firmware import ARTIQ, FAST, MIDDLE, SLOW

from qsq_core.lab.acquisition import Request, request_for
from qsq_core.lab.apparatus import DdsFault, Settings
from qsq_core.theory.circuits import WordDraw
from qsq_core.theory.words import ALPHABETS

MOST_INSTRUCTIONS, DEFAULT_SLOT_NS = 90, 6496
# What a slot takes besides its pulse. Slots are replayed in pairs from 5 µs up, and in fours below that.
PHASE_WRITE_NS, PAIRS_FROM_NS = 1496, 5000
STEP_NS, PULSES = 40, 4000


def play_word(bench: Bench, alphabet: str, slot_ns: int) -> bool:
    """Play one word of about `PULSES` pulses, and say whether the core kept up."""
    settings = Settings(pi2_time=(slot_ns - PHASE_WRITE_NS) * 1e-9, min_slot_period=0.2e-6, gate_gap=1.2e-6)
    request = request_for("benchmark", WordDraw.within(alphabet, 100, 10**6), 1, settings)
    letters = round(PULSES / ALPHABETS[alphabet].pulses_per_letter)
    try:
        return not bench.take(request, retry=False, length=letters)[0].counts.underflow
    except DdsFault:
        return False


def count_in_loop(bench: Bench) -> list[int]:
    """Switch a fresh crate on. The list gets the instructions between each two playbacks in a row."""
    bench.switch_on(speed=FAST)
    gaps, last = [], ("", 0)

    def note(name: str) -> None:
        nonlocal last
        if name == last[0] == "dma_playback":
            gaps.append(bench.firmware.instructions - last[1])
        last = name, bench.firmware.instructions

    bench.firmware.on_call = note
    return gaps


def shortest_slot(bench: Bench, alphabet: str, speed: object) -> int:
    def holds(slot_ns: int) -> bool:
        bench.switch_on(speed=speed)
        return play_word(bench, alphabet, slot_ns)

    low, high = (PHASE_WRITE_NS + 104, PAIRS_FROM_NS) if holds(PAIRS_FROM_NS) else (PAIRS_FROM_NS, 10_000)
    while high - low > STEP_NS:
        middle = (low + high) // 16 * 8
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--target", default="rv32g", choices=["rv32g", "rv32ima"])
    parser.add_argument("--no-slots", action="store_true", help="count only")
    options, met = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(folder, target=options.target)
        print(f"ARTIQ {ARTIQ}, {options.target}. Instructions a pulse (target {MOST_INSTRUCTIONS}):")
        for alphabet in ALPHABETS:
            for group, slot_ns in (("pairs", DEFAULT_SLOT_NS), ("fours", PAIRS_FROM_NS - 8)):
                gaps = count_in_loop(bench)
                met.append(play_word(bench, alphabet, slot_ns))
                each = sum(gaps) / len(bench.board.shots[0].pulses)
                met.append(each <= MOST_INSTRUCTIONS)
                print(
                    f"  {alphabet} in {group}: {each:.1f}; at most {max(gaps)} between two playbacks; "
                    f"{bench.firmware.calls['dma_record_stop']} recordings"
                )
        gaps = count_in_loop(bench)
        bench.take(Request("benchmark", 4095, 1, Settings()))
        print(f"  a playback in a train: {sum(gaps) / len(gaps):.0f}")

        if not options.no_slots:
            print(f"Estimated shortest slot in µs (target {DEFAULT_SLOT_NS / 1e3:.1f}), by cycles each:")
            for alphabet in ALPHABETS:
                slots = {speed: shortest_slot(bench, alphabet, speed) for speed in (FAST, MIDDLE, SLOW)}
                shown = (f"{ns / 1e3:.2f} at {speed.cycles_per_instruction}" for speed, ns in slots.items())
                print(f"  {alphabet}: {', '.join(shown)}")
                met.append(max(slots.values()) <= DEFAULT_SLOT_NS)
    print("All targets are met." if all(met) else "A target is missed.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()

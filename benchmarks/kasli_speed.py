"""What the compiled kernel costs a Kasli: instructions, DMA recordings, and the shortest slot of a word.

    python benchmarks/kasli_speed.py [--target rv32ima] [--addressed IONS] [--no-slots]

This needs ARTIQ and the extra `emulator`. Instructions and recordings are counted on an emulated CPU. The
slots are estimates: they rest on the assumed speeds in tests/support/kasli/firmware.py. The exit status is 1
if a target is missed.
"""

import argparse
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from kasli.bench import PHASE_WRITE_NS, Bench, SimulatedBench, shortest_period
from kasli.firmware import ARTIQ, FAST, MIDDLE, SLOW

from qsq_core.theory.words import ALPHABETS

MOST_INSTRUCTIONS, DEFAULT_SLOT_NS = 90, 6496
# Under one beam, slots are replayed in pairs from here up, and in fours below.
PAIRS_FROM_NS = 5000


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


def instructions_per_pulse(bench: Bench, alphabet: str, slot_ns: int, title: str) -> float:
    gaps = count_in_loop(bench)
    assert bench.sustains(alphabet, slot_ns)
    each = sum(gaps) / len(bench.board.shots[0].pulses)
    recordings = bench.firmware.calls["dma_record_stop"]
    print(f"  {alphabet} in {title}: {each:.1f}, at most {max(gaps)} a playback; {recordings} recordings")
    return each


def shortest_slot(bench: Bench, alphabet: str, **changes: object) -> int:
    bench.switch_on(**changes)
    if bench.sustains(alphabet, PAIRS_FROM_NS):
        return shortest_period(bench, alphabet, PHASE_WRITE_NS + 104, PAIRS_FROM_NS, **changes)
    return shortest_period(bench, alphabet, PAIRS_FROM_NS, 2 * PAIRS_FROM_NS, **changes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--target", default="rv32g", choices=["rv32g", "rv32ima"])
    parser.add_argument("--addressed", type=int, metavar="IONS", help="play so many ions in turn")
    parser.add_argument("--no-slots", action="store_true", help="count only")
    options, met = parser.parse_args(), []
    ions = {"ions": options.addressed, "addressed": True} if options.addressed else {}
    groups = {"turns": DEFAULT_SLOT_NS} if ions else {"pairs": DEFAULT_SLOT_NS, "fours": PAIRS_FROM_NS - 8}
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(folder, target=options.target, **ions)
        print(f"ARTIQ {ARTIQ}, {options.target}. Instructions a pulse (one beam: target {MOST_INSTRUCTIONS})")
        for alphabet in ALPHABETS:
            for title, slot_ns in groups.items():
                met.append(
                    instructions_per_pulse(bench, alphabet, slot_ns, title) <= MOST_INSTRUCTIONS or ions
                )
        if not ions:
            gaps = count_in_loop(bench)
            bench.sustains(None, DEFAULT_SLOT_NS, 4095)
            print(f"  a playback in a train: {sum(gaps) / len(gaps):.0f}")

        if not options.no_slots:
            print(f"Estimated shortest slot in µs (target {DEFAULT_SLOT_NS / 1e3:.1f}), by cycles each:")
            for alphabet in ALPHABETS:
                slots = {speed: shortest_slot(bench, alphabet, speed=speed) for speed in (FAST, MIDDLE, SLOW)}
                shown = (f"{ns / 1e3:.2f} at {speed.cycles_per_instruction}" for speed, ns in slots.items())
                simulated = shortest_slot(SimulatedBench(folder, **ions), alphabet)
                print(f"  {alphabet}: {', '.join(shown)}; on the simulated core {simulated / 1e3:.2f}")
                met.append(max(slots.values()) <= DEFAULT_SLOT_NS)
    print("All targets are met." if all(met) else "A target is missed.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()

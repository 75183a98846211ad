"""Read run.h5 without this package, and rebuild every pulse of its random words. See docs/file-format.md."""

import json
from itertools import count, islice

import h5py
import numpy as np

with h5py.File("run.h5") as file:
    data = {key: dataset[()] for key, dataset in file["datasets"].items()}
header = json.loads(data["qsq.run"])


def per_shot(column):
    return np.repeat(data["qsq.block." + column], data["qsq.block.size"].astype(int))


kept = data["qsq.shot.presence"] >= per_shot("presence_threshold")
bright = data["qsq.shot.photons"] >= per_shot("threshold")
ones = bright == per_shot("bright_outcome")
wrong = ones != per_shot("length") // 2 % 2
even = (per_shot("circuit") == 0) & (per_shot("length") % 2 == 0)
print(header["experiment"], kept.sum(), "shots,", wrong[kept & even].sum(), "wrong")

# From here on, the random words. An underflow may have cut a lost shot short.
CLIFFORDS = "X Y x y XX XY Xy YX YY Yx xY xy yX yx XXY XXy XYX XYY XYx XyX Xyx YYX XXYY"
ALPHABETS = {"cliffords": ["", *CLIFFORDS.split()], "pulses": ["X", "Y", "x", "y"]}
OPENING, CLOSING = ["Y", "y", "x", "X", "", "XX"], ["y", "X", ""]


def threefry(key, a, b):
    key = [*key, key[0] ^ key[1] ^ 0x1BD11BDA]
    a, b = (a + key[0]) % 2**32, (b + key[1]) % 2**32
    for step in range(1, 6):
        for turn in (13, 15, 26, 6) if step % 2 else (17, 29, 16, 24):
            a = (a + b) % 2**32
            b = (b << turn | b >> 32 - turn) % 2**32 ^ a
        a, b = (a + key[step % 3]) % 2**32, (b + key[(step + 1) % 3] + step) % 2**32
    return a, b


def letters(alphabet, key, number):
    for index in count():
        a, b = threefry(key, number, index)
        bits = (a >> 2) << 30 | b >> 2
        fields = (bits >> shift & 31 for shift in range(0, 60, 5))
        yield from (alphabet[field % len(alphabet)] for field in fields if field < 24)


lengths, first_states, last_states = (
    iter(data["qsq.shot." + name].tolist()) for name in ("drawn_length", "first_state", "last_state")
)
columns = ("circuit", "size", "word", "first_word", "key_low", "key_high")
words = []
blocks = zip(*(data["qsq.block." + name].tolist() for name in columns), strict=True)
for circuit, size, word, first, *key in blocks:
    for number in range(first, first + size):
        n = next(lengths) if circuit in (1, 3, 5) else 0
        if circuit in (3, 5):
            middle = islice(letters(ALPHABETS[header["words"][word]], key, number), n)
            words.append(OPENING[next(first_states)] + "".join(middle) + CLOSING[next(last_states) // 2])

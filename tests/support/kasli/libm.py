"""The arithmetic that kernels leave to the firmware's libraries."""

import math
import operator
from collections import namedtuple

# `arguments` and `result` are `struct` codes. `instructions` is a guess: no hot loop calls these.
Routine = namedtuple("Routine", "function arguments result instructions")


def _divide(a, b):
    """Divide as C does, towards zero."""
    return abs(a) // abs(b) * (-1 if (a < 0) != (b < 0) else 1)


def _round(x):
    """Round as C does, a half away from zero."""
    fraction, whole = math.modf(x)
    return whole + math.trunc(2 * fraction)


def _comparison(if_nan):
    return Routine(lambda a, b: if_nan if math.isnan(a - b) and a != b else (a > b) - (a < b), "dd", "i", 35)


ROUTINES = {
    "__adddf3": Routine(operator.add, "dd", "d", 100),
    "__subdf3": Routine(operator.sub, "dd", "d", 100),
    "__muldf3": Routine(operator.mul, "dd", "d", 130),
    "__divdf3": Routine(operator.truediv, "dd", "d", 400),
    "__floatsidf": Routine(float, "i", "d", 40),
    "__floatunsidf": Routine(float, "I", "d", 40),
    "__floatdidf": Routine(float, "q", "d", 80),
    "__fixdfsi": Routine(int, "d", "i", 40),
    "__fixdfdi": Routine(int, "d", "q", 60),
    "__unorddf2": Routine(lambda a, b: int(math.isnan(a) or math.isnan(b)), "dd", "i", 20),
    **dict.fromkeys(["__eqdf2", "__nedf2", "__ltdf2", "__ledf2"], _comparison(1)),
    **dict.fromkeys(["__gtdf2", "__gedf2"], _comparison(-1)),
    "__divdi3": Routine(_divide, "qq", "q", 300),
    "__moddi3": Routine(lambda a, b: a - _divide(a, b) * b, "qq", "q", 300),
    "__udivdi3": Routine(operator.floordiv, "QQ", "Q", 300),
    "__umoddi3": Routine(operator.mod, "QQ", "Q", 300),
    "__ashldi3": Routine(operator.lshift, "qi", "q", 12),
    "__ashrdi3": Routine(operator.rshift, "qi", "q", 12),
    "__lshrdi3": Routine(operator.rshift, "Qi", "Q", 12),
    "round": Routine(_round, "d", "d", 150),
    "floor": Routine(math.floor, "d", "d", 60),
    "ceil": Routine(math.ceil, "d", "d", 60),
}

"""Stand-ins for ARTIQ's argument types and scans. As in ARTIQ, limits only inform a user interface."""

import random
from collections.abc import Iterator, Sequence
from typing import Any

from qsq_core.sim.host.standin._language import ARTIQ_UNITS

__all__ = [
    "BooleanValue",
    "EnumerationValue",
    "ExplicitScan",
    "NoDefault",
    "NoScan",
    "NumberValue",
    "RangeScan",
    "Scannable",
    "StringValue",
]


class NoDefault:
    """Marks the absence of a default."""


class _Argument:
    def __init__(self, default: Any = NoDefault) -> None:
        self._default = default

    def default(self) -> Any:
        if self._default is NoDefault:
            raise ValueError("an argument has neither a value nor a default")
        return self.process(self._default)

    def process(self, x: Any) -> Any:
        return x

    def describe(self) -> dict[str, Any]:
        shown = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        default = {} if self._default is NoDefault else {"default": self._default}
        return {"ty": type(self).__name__, **default, **shown}


class StringValue(_Argument):
    pass


class BooleanValue(_Argument):
    def process(self, x: Any) -> bool:
        if not isinstance(x, bool):
            raise ValueError(f"{x!r} is neither True nor False")
        return x


class EnumerationValue(_Argument):
    def __init__(self, choices: Sequence[str], default: Any = NoDefault, quickstyle: bool = False) -> None:
        super().__init__(default)
        self.choices = choices
        self.quickstyle = quickstyle

    def process(self, x: Any) -> str:
        if x not in self.choices:
            raise ValueError(f"{x!r} is not one of {list(self.choices)}")
        return x


class NumberValue(_Argument):
    def __init__(
        self,
        default: Any = NoDefault,
        unit: str = "",
        *,
        scale: float | None = None,
        step: float | None = None,
        min: float | None = None,
        max: float | None = None,
        precision: int = 2,
        type: str = "auto",
    ) -> None:
        super().__init__(default)
        self.unit, self.min, self.max, self.precision, self.type = unit, min, max, precision, type
        self.scale = _scale(unit, scale)
        self.step = self.scale / 10 if step is None else step
        looks_whole = precision == 0 and self.scale == 1 and self.step % 1 == 0
        if type == "int" and not looks_whole:
            raise ValueError("an integer argument needs precision=0, scale=1 and a whole step")
        self._whole = looks_whole and type != "float"

    def process(self, x: Any) -> float:
        return int(x) if self._whole else float(x)


class _Scan:
    sequence: Sequence[float]

    def __init__(self, sequence: Sequence[float], **description: Any) -> None:
        vars(self).update(description, sequence=sequence)
        self._description = description

    def __iter__(self) -> Iterator[float]:
        return iter(self.sequence)

    def __len__(self) -> int:
        return len(self.sequence)

    def describe(self) -> dict[str, Any]:
        return {"ty": type(self).__name__, **(self._description or {"sequence": self.sequence})}


class ExplicitScan(_Scan):
    def __init__(self, sequence: Sequence[float]) -> None:
        super().__init__(sequence)


class NoScan(_Scan):
    def __init__(self, value: float, repetitions: int = 1) -> None:
        super().__init__([value] * repetitions, value=value, repetitions=repetitions)


class RangeScan(_Scan):
    def __init__(
        self, start: float, stop: float, npoints: int, randomize: bool = False, seed: int | None = None
    ) -> None:
        step = (stop - start) / max(npoints - 1, 1)
        points = [start + index * step for index in range(npoints)]
        if randomize:
            random.Random(seed).shuffle(points)
        super().__init__(points, start=start, stop=stop, npoints=npoints, randomize=randomize, seed=seed)


class Scannable(_Argument):
    def __init__(
        self,
        default: Any = NoDefault,
        unit: str = "",
        *,
        scale: float | None = None,
        global_step: float | None = None,
        global_min: float | None = None,
        global_max: float | None = None,
        precision: int = 2,
    ) -> None:
        if default is not NoDefault:
            default = [scan.describe() for scan in (default if isinstance(default, list) else [default])]
        super().__init__(default)
        self.unit, self.global_min, self.global_max, self.precision = unit, global_min, global_max, precision
        self.scale = _scale(unit, scale)
        self.global_step = self.scale / 10 if global_step is None else global_step

    def process(self, x: Any) -> _Scan:
        # The default is a list of scans, of which the first is in force.
        description = dict(x[0] if x is self._default else x)
        kinds: dict[str, Any] = {kind.__name__: kind for kind in (ExplicitScan, NoScan, RangeScan)}
        return kinds[description.pop("ty")](**description)


def _scale(unit: str, scale: float | None) -> float:
    if scale is not None:
        return scale
    return ARTIQ_UNITS[unit] if unit else 1.0

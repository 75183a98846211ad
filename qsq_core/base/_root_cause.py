"""Says what first went wrong in a lab's code, and where, however a framework has wrapped the error."""

import sysconfig
import traceback
from types import TracebackType

from qsq_core.base._checks import InputError

_NOT_THE_LABS = ("qsq_core", "qsq_repository_", "artiq.", "sipyco.", "click.")


def root_cause(error: BaseException) -> str:
    """One line: the first exception of the chain with its file and line, and then the last if it differs."""
    chain = [error]
    # Our own errors name their cause already.
    while not isinstance(root := chain[-1], InputError):
        earlier = root.__cause__ or (None if root.__suppress_context__ else root.__context__)
        if earlier is None or earlier in chain:
            break
        chain.append(earlier)
    # An error that was raised outside the lab's code is placed at the lab's line that led to it.
    place = next(filter(None, map(_place, reversed(chain))), "")
    if root is error:
        return _said(root) + place
    return f"{_said(root)}{place}, which led to {_said(error)}{_place(error) * (_place(error) != place)}"


def _said(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"{type(error).__name__}: {' '.join(str(error).split())}".removesuffix(": ")


def _place(error: BaseException) -> str:
    on_core = getattr(getattr(error, "artiq_core_exception", None), "traceback", ())
    places = [frame[:2] for frame in on_core if not {"artiq", "qsq_core"} & set(frame[0].split("/")[-3:-1])]
    places += _labs_lines(error.__traceback__)
    return " ({}, line {})".format(*places[0]) if places else ""


def _labs_lines(trace: TracebackType | None) -> list[tuple[str, int]]:
    """The deepest first, but those of installed libraries last."""
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib"))
    lines = [
        (frame.f_code.co_filename, line)
        for frame, line in reversed(list(traceback.walk_tb(trace)))
        if not frame.f_globals.get("__name__", "").startswith(_NOT_THE_LABS)
        and not frame.f_code.co_filename.startswith("<")
    ]
    return sorted(lines, key=lambda place: place[0].startswith(libraries))

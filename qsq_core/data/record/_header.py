"""A run without its blocks, as the JSON object that results files and checkpoints both hold."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, get_args

import numpy as np

from qsq_core.base import InputError, require_count, require_number
from qsq_core.data.record._file_faults import located, quoted
from qsq_core.data.record._limits import MAX_TIME
from qsq_core.data.record._run import CertifiedStage, Ending, Run
from qsq_core.theory.counts import Budget, Options, Round
from qsq_core.theory.methods import method_named

SCHEMA = 4

_KINDS = {str: "text", int: "a whole number", bool: "true or false", list: "a list", dict: "an object"}


def require_schema(version: Any) -> None:
    """Refuse a schema that this release cannot read."""
    if require_count("the schema version", version, 1) > SCHEMA:
        raise InputError(
            f"the file has schema {version}, newer than schema {SCHEMA} that this release reads; "
            "upgrade artiq-qsq"
        )


def to_json(value: Any) -> str:
    """Strict JSON for anything, because an odd value must not cost a run its data."""
    return json.dumps(_plain(value), allow_nan=False, separators=(",", ":"))


def from_json(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON at column {error.colno}: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError("not valid JSON: bad encoding, an overlong number or too deep a nesting") from None


def encode_header(run: Run) -> dict[str, Any]:
    header = {item.name: getattr(run, item.name) for item in fields(run) if item.name != "blocks"}
    header["certifications"] = [
        {
            "stage": item.stage,
            "options": asdict(item.options),
            "budget": asdict(item.budget),
            "rounds": [planned.to_dict() for planned in item.rounds],
            "certificate": item.certificate,
            "headline": item.headline,
            "true_fidelity": item.true_fidelity,
        }
        for item in run.certifications
    ]
    return header


def decode_header(header: Any) -> Run:
    """The run that a header describes, with no blocks. Keys that later releases add are ignored."""
    ending = member(header, "ending", str)
    if ending not in get_args(Ending):
        raise InputError(f"'ending' has the unknown value {quoted(ending)}")
    certifications = tuple(_decode_certification(item) for item in member(header, "certifications", list))
    if len({item.stage for item in certifications}) < len(certifications):
        raise InputError("two certifications share one stage")
    simulation = member(header, "simulation", dict, optional=True)
    if simulation and simulation.get("true_fidelity") is not None:
        require_fidelity(simulation["true_fidelity"])
    return Run(
        experiment=member(header, "experiment", str),
        start_time=require_time("start_time", header.get("start_time")),
        rid=member(header, "rid", int, optional=True),
        certifications=certifications,
        settings=member(header, "settings", dict),
        units=member(header, "units", dict),
        arguments=member(header, "arguments", dict),
        apparatus=member(header, "apparatus", dict, optional=True) or {},
        seed=member(header, "seed", int, optional=True),
        versions=member(header, "versions", dict),
        simulation=simulation,
        ending=ending,
        ending_message=member(header, "ending_message", str),
        extras=member(header, "extras", dict),
    )


def member(stored: Any, key: str, kind: type, *, optional: bool = False) -> Any:
    """The value under `key` of a JSON object, which must be of type `kind`."""
    if not isinstance(stored, dict):
        raise InputError(f"expected an object with the key {key!r}")
    value = stored.get(key)
    if value is None and not optional:
        raise InputError(f"{key!r} is missing")
    if value is not None and type(value) is not kind:
        raise InputError(f"{key!r} must be {_KINDS[kind]}")
    return value


def require_time(name: str, value: object) -> float:
    seconds = require_number(name, value)
    if not 0 <= seconds <= MAX_TIME:
        raise InputError(f"{name} must be a Unix time in seconds, not {value}")
    return seconds


def as_fidelity(stored: object) -> float | None:
    """Return a stored fidelity, or None for anything else. This is for figures that a reader can spare."""
    return stored if isinstance(stored, float) and 0 <= stored <= 1 else None


def require_fidelity(value: object) -> float:
    fidelity = require_number("true_fidelity", value)
    # Rounding can take a perfect gate just past 1.
    if not 0 <= fidelity <= 1 + 1e-9:
        raise InputError(f"true_fidelity must lie between 0 and 1, not {value}")
    return fidelity


def _decode_certification(stored: Any) -> CertifiedStage:
    stage = member(stored, "stage", str)
    with located(f"certification {quoted(stage)}"):
        true_fidelity = stored.get("true_fidelity")
        options = _build(Options, member(stored, "options", dict))
        method_named(options.method)
        return CertifiedStage(
            stage=stage,
            options=options,
            budget=_build(Budget, {"shots": None, **member(stored, "budget", dict)}),
            rounds=tuple(Round.from_dict(item) for item in member(stored, "rounds", list)),
            certificate=member(stored, "certificate", dict, optional=True),
            headline=member(stored, "headline", bool),
            true_fidelity=None if true_fidelity is None else require_fidelity(true_fidelity),
        )


def _build(kind: Any, stored: Mapping[str, Any]) -> Any:
    return kind(**{item.name: stored[item.name] for item in fields(kind) if item.name in stored})


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        return value.tolist()  # at once, because the core waits while a block's counts are saved
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)

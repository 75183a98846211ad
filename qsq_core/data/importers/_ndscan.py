"""Where ndscan keeps the axes and the results of a scan."""

import json
import re
from collections.abc import Iterable
from typing import NamedTuple

from qsq_core.data.importers._columns import role_of
from qsq_core.data.record import ResultsFile

_POINTS = re.compile(r"(.*)points\.(?:axis_(\d{1,3})|channel_(.+))")


class Point(NamedTuple):
    """A dataset of a scan: an axis or a result channel, with the name that its author gave it."""

    scan: str
    name: str
    is_axis: bool
    unit: str = ""


def points_of(datasets: ResultsFile, keys: Iterable[str]) -> dict[str, Point]:
    points = {}
    for match in filter(None, map(_POINTS.fullmatch, keys)):
        if match[3]:
            points[match[0]] = Point(match[1], match[3], is_axis=False)
            continue
        try:
            parameter = json.loads(datasets.read(f"{match[1]}axes"))[int(match[2])]["param"]
            name, description = parameter["fqn"].rpartition(".")[2], str(parameter.get("description"))
            unit = str(parameter.get("spec", {}).get("unit") or "")
        except (LookupError, ValueError, TypeError, AttributeError, RecursionError):
            name, description, unit = f"axis {match[2]}", "", ""
        points[match[0]] = Point(
            match[1], description if role_of(description) == "length" else name, True, unit
        )
    return points


def is_unfinished(datasets: ResultsFile, scan: str) -> bool:
    return f"{scan}completed" in datasets and not datasets.read(f"{scan}completed", 1)

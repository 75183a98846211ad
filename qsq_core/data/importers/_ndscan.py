"""Where ndscan keeps the axes and the results of a scan."""

import json
import re
from collections.abc import Iterable
from typing import NamedTuple

from qsq_core.data.importers._columns import role_of
from qsq_core.data.record import ResultsFile

# A scan with no axes has a single point, in which a subscan looks like a scan.
_POINTS = re.compile(r"(.*points\.|.*point\.(?:\w+?_)??)(?:axis_(\d{1,3})|channel_(.+))")


class Point(NamedTuple):
    """An axis or a result channel, with the name that its author gave it, and the path of its fragment."""

    scan: str
    name: str
    is_axis: bool
    unit: str = ""
    path: str = ""


def points_of(datasets: ResultsFile, keys: Iterable[str]) -> dict[str, Point]:
    points = {}
    for match in filter(None, map(_POINTS.fullmatch, keys)):
        scan = match[1].removesuffix("points.")
        if match[3]:
            points[match[0]] = Point(scan, match[3], is_axis=False)
            continue
        try:
            described = json.loads(datasets.read(f"{scan}spec" if scan == match[1] else f"{scan}axes"))
            axis = (described["axes"] if scan == match[1] else described)[int(match[2])]
            name, description = axis["param"]["fqn"].rpartition(".")[2], str(axis["param"].get("description"))
            unit = str(axis["param"].get("spec", {}).get("unit") or "")
            name = description if role_of(description) == "length" else name
            path = str(axis.get("path", "")).strip("*/") or axis["param"]["fqn"].rpartition(".")[0]
            points[match[0]] = Point(scan, name, True, unit, path)
        except (LookupError, ValueError, TypeError, AttributeError, RecursionError):
            points[match[0]] = Point(scan, f"axis {match[2]}", True)
    return points


def subscan_keys(points: dict[str, Point]) -> list[str]:
    """A subscan inside a scan stores its coordinates and its results as channels of that scan."""
    channels = {key: point.name for key, point in points.items() if not point.is_axis}
    axes = [key for key, name in channels.items() if re.search(r"(^|_)axis_\d+$", name)]
    return axes and axes + [key for key, name in channels.items() if re.search("(^|_)channel_", name)]


def is_unfinished(datasets: ResultsFile, scan: str) -> bool:
    return f"{scan}completed" in datasets and not datasets.read(f"{scan}completed", 1)

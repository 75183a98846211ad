import importlib.machinery
import os
from pathlib import Path

import pytest

# The tests run side by side. Threads for their small matrices would only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# Asks the path finder, because the stand-in host may already have put its own `artiq` into sys.modules.
HAS_ARTIQ = importlib.machinery.PathFinder.find_spec("artiq") is not None


def pytest_collection_modifyitems(items):
    if not HAS_ARTIQ:
        for item in items:
            if item.get_closest_marker("artiq"):
                item.add_marker(pytest.mark.skip(reason="needs a real ARTIQ installation"))


@pytest.fixture(scope="session")
def shared():
    """Finds a folder of other people's data, which is not part of this repository."""

    def folder(name):
        path = Path(__file__).parents[2] / "shared" / name
        if not path.is_dir():
            pytest.skip(f"there are no data at ../shared/{name}")
        return path

    return folder


@pytest.fixture(scope="session")
def mainz(shared):
    """The paper's data set."""
    return shared("mainz")

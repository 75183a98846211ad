"""The persistent datasets of a master folder, for a run that has no master."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qsq_core.base import InputError
from qsq_core.cli._terminal import print_note
from qsq_core.sim.host import HostDatasets, standin

FILE_NAME = "dataset_db.mdb"


@contextmanager
def lab_datasets(
    datasets: HostDatasets, path: Path | None, settings: dict[str, float], store: bool = True
) -> Iterator[None]:
    """Fill `datasets` from the database at `path` and from `settings`, and store the persistent changes.

    With `settings` the run is a trial, and stores nothing: its results belong to values that the lab lacks.
    """
    if path is not None and standin.in_use():
        if path.exists():
            print_note(f"Note: {path} is not read, because that takes ARTIQ. The settings are the defaults.")
        path = None
    stored_in = None if path is None or settings else path.absolute()
    changed: set[str] = set()

    def note_change(key: str, value: Any) -> None:
        persist, _, metadata = datasets.entries[key]
        if persist:
            changed.add(key)
            if stored_in:
                # One transaction for each, in the run's order, on which the calibration store relies.
                with _opened(stored_in) as database:
                    database.set(key, value, True, metadata)
                    database.save()

    if path is not None and path.exists():
        with _opened(path) as database:
            datasets.entries.update(database.data.raw_view)
        print_note(f"Settings: {path}")
    elif path is not None:
        print_note(
            f"Note: there is no {path}, so the settings are the defaults, which suit the simulated ion."
        )
    datasets.update(settings)
    if store:
        datasets.listeners.append(note_change)
    yield
    if changed and stored_in:
        print_note(f"Datasets stored in {path}: {', '.join(sorted(changed))}")
    elif changed:
        cause = "no dataset database is in use" if path is None else "settings were given for this run alone"
        print_note(f"Note: the run's changes to the calibration are not kept for later runs, as {cause}.")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from artiq.master.databases import DatasetDB

    try:
        database = DatasetDB(str(path))
    except Exception as error:
        raise InputError(f"{path}: this ARTIQ cannot open it as a dataset database: {error}") from None
    try:
        yield database
    finally:
        database.close_db()

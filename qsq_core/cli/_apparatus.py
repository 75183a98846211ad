"""The option --apparatus: a built-in's name, or a class in a lab's file."""

import importlib.util
import sys
from pathlib import Path
from typing import NamedTuple

import click

from qsq_core.base import BUILT_IN_APPARATUS, InputError, root_cause
from qsq_core.data.record import quoted
from qsq_core.sim.host import standin

HARDWARE_TEMPLATE = Path(__file__).parents[1] / "lab/apparatus/_hardware_device_db.py"
apparatus_option = click.option(
    "--apparatus",
    metavar="|".join([*BUILT_IN_APPARATUS, "FILE.py:Class"]),
    help="A built-in ion, or your own subclass of Apparatus or ndscan fragment. Default: raman.",
)


class OwnApparatus(NamedTuple):
    file: Path
    name: str

    @classmethod
    def parse(cls, text: str) -> "OwnApparatus":
        file, _, name = text.rpartition(":")
        if not file.endswith(".py") or not name.isidentifier():
            raise InputError(
                f"--apparatus must be {', '.join(BUILT_IN_APPARATUS)} or FILE.py:Class, not {quoted(text)}"
            )
        if not Path(file).is_file():
            raise InputError(f"--apparatus: there is no file {file}")
        return cls(Path(file), name)

    def load(self) -> type:
        """Runs the file, as ARTIQ would: it can import its neighbours."""
        path = self.file.absolute()
        spec = importlib.util.spec_from_file_location(f"qsq_apparatus_{path.stem}", path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        sys.path.insert(0, str(path.parent))
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            package = (getattr(error, "name", None) or "").partition(".")[0]
            needs_artiq = isinstance(error, ImportError) and package == "artiq" and standin.in_use()
            raise InputError(
                f"cannot load {self.file}: {root_cause(error)}"
                + (". That needs real ARTIQ, and only a stand-in for it is here" if needs_artiq else "")
            ) from None
        finally:
            sys.path.remove(str(path.parent))
        if not isinstance(kind := getattr(module, self.name, None), type):
            raise InputError(f"{self.file} has no class {self.name}")
        return kind


def chosen_apparatus(text: str | None) -> type | str | None:
    """What `load_experiment` takes."""
    return text if text is None or text in BUILT_IN_APPARATUS else OwnApparatus.parse(text).load()

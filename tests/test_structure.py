"""The shape of the source: doors, no circles between folders, and small folders. See docs/architecture.md."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module

from paths import ROOT

SOURCE = sorted(file for file in (ROOT / "qsq_core").rglob("*") if file.suffix in (".py", ".pyi"))
PUBLIC = {"qsq_core", "qsq_core.bounds", "qsq_core.lab", "qsq_core.sim"}


def folder_of(file):
    return ".".join(file.parent.relative_to(ROOT).parts)


def imports(file):
    """The dotted name of everything that a file takes from the package, inside functions too."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            # lazy_loader reads a door's stub, and takes relative imports only.
            assert node.level == (file.suffix == ".pyi"), f"{file} has the wrong kind of import"
            module = ".".join(filter(None, [folder_of(file) * node.level, node.module]))
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.split(".")[0] == "qsq_core")


def home(name):
    """The deepest folder in a dotted name, and what follows it."""
    parts = name.split(".")
    depth = max(k for k in range(1, len(parts) + 1) if ROOT.joinpath(*parts[:k], "__init__.py").is_file())
    return ".".join(parts[:depth]), parts[depth:]


def offered(folder):
    doors = ROOT.joinpath(*folder.split(".")).glob("__init__.py*")
    return {name.rpartition(".")[2] for door in doors for name in imports(door)}


def crossings():
    for file in SOURCE:
        for name in imports(file):
            folder, rest = home(name)
            if folder != folder_of(file):
                yield file, folder, rest


def test_folders_are_entered_only_through_their_doors():
    intruders = [
        f"{file.relative_to(ROOT)} takes {'.'.join([folder, *rest])}"
        for file, folder, rest in crossings()
        if rest and (len(rest) > 1 or rest[0] not in offered(folder))
    ]
    assert not intruders


def test_folders_form_no_circle():
    needs = {folder_of(file): set() for file in SOURCE}
    for file, folder, _ in crossings():
        needs[folder_of(file)].add(folder)
    # A circle raises CycleError, which names it.
    order = list(TopologicalSorter(needs).static_order())
    assert order.index("qsq_core.base") < order.index("qsq_core.cli")


def test_each_folder_says_what_it_holds_and_holds_little():
    for folder, modules in Counter(folder_of(file) for file in SOURCE if file.stem != "__init__").items():
        door = ROOT.joinpath(*folder.split("."), "__init__.py")
        assert ast.get_docstring(ast.parse(door.read_text("utf-8"))), folder
        assert modules <= 16 or folder == "qsq_core.cli", folder


def test_all_of_the_lab_that_needs_no_artiq_can_be_imported_without_it():
    script = (
        "import sys; sys.modules['artiq'] = None\n"
        "from qsq_core.lab import *\n"
        "print(*dir())\n"
        "del sys.modules['artiq']; import qsq_core.sim\n"
        "from qsq_core.lab import *\n"
        "print(*dir())"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    without, with_artiq = (set(line.split()) for line in printed.stdout.splitlines())
    assert {"Calibration", "current_calibration", "load_experiment", "Request", "Settings"} <= without
    assert "Apparatus" not in without
    assert set(dir(import_module("qsq_core.lab"))) <= with_artiq


def test_the_experiments_and_examples_use_public_names_only():
    import_module("qsq_core.sim")  # Without ARTIQ or its stand-in, the lab offers fewer names.
    for file in [*(ROOT / "repository").glob("*.py"), *(ROOT / "examples").rglob("*.py")]:
        for name in set(imports(file)) - PUBLIC:
            module, _, member = name.rpartition(".")
            assert module in PUBLIC and member in import_module(module).__all__, f"{file.name} takes {name}"


def is_assigned(node):
    return isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)


# The applets and the report may not import each other, so each has the colours.
COLOURS = {"BLUE", "ORANGE", "GREEN", "RED", "GREY"}


def test_no_name_of_a_type_or_constant_means_two_things():
    defined = Counter()
    for file in SOURCE:
        for node in ast.parse(file.read_text("utf-8")).body:
            targets = node.targets if isinstance(node, ast.Assign) else []
            names = [part.id for target in targets for part in ast.walk(target) if is_assigned(part)]
            defined.update([node.name] if isinstance(node, ast.ClassDef) else names)
    assert defined["Circuit"] == 1
    assert {
        name for name, count in defined.items() if count > 1 and name[0].isupper() and name[1:]
    } == COLOURS

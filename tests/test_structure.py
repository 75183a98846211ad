"""The shape of the source: doors, no circles between folders, and small folders. See docs/architecture.md."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module

from paths import ROOT

SOURCE = sorted((ROOT / "qsq_core").rglob("*.py"))
PUBLIC = {"qsq_core", "qsq_core.bounds", "qsq_core.lab", "qsq_core.sim"}


def folder_of(file):
    return ".".join(file.parent.relative_to(ROOT).parts)


def imports(file):
    """The dotted name of everything that a file takes from the package, inside functions too."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.split(".")[0] == "qsq_core")


def home(name):
    """The deepest folder in a dotted name, and what follows it."""
    parts = name.split(".")
    depth = max(k for k in range(1, len(parts) + 1) if ROOT.joinpath(*parts[:k], "__init__.py").is_file())
    return ".".join(parts[:depth]), parts[depth:]


def offered(folder):
    door = ast.parse(ROOT.joinpath(*folder.split("."), "__init__.py").read_text("utf-8"))
    return {alias.name for node in ast.walk(door) if isinstance(node, ast.ImportFrom) for alias in node.names}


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


def test_the_experiments_and_examples_use_public_names_only():
    for file in [*(ROOT / "repository").glob("*.py"), *(ROOT / "examples").rglob("*.py")]:
        for name in set(imports(file)) - PUBLIC:
            module, _, member = name.rpartition(".")
            assert module in PUBLIC and member in import_module(module).__all__, f"{file.name} takes {name}"

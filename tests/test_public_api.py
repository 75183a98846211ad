"""Every public name explains its arguments and fields, and its examples run."""

import doctest
import inspect
import re
from dataclasses import fields, is_dataclass

import pytest
from simlab import EnvExperiment, make_lab

import qsq_core.bounds
import qsq_core.lab
import qsq_core.sim
from qsq_core.data.record import Block
from qsq_core.lab import QsqExperiment

MODULES = (qsq_core, qsq_core.bounds, qsq_core.lab, qsq_core.sim)
NAMED = {name: getattr(module, name) for module in MODULES for name in module.__all__} | {"Block": Block}
PUBLIC = {name: item for name, item in NAMED.items() if inspect.isfunction(item) or inspect.isclass(item)}


def methods(item):
    """A class's own public methods, less those that repeat ARTIQ's, as the simulated drivers' do."""
    if not inspect.isclass(item) or item.__module__.startswith(("qsq_core.sim", "qsq_core.data")):
        return {}
    names = (name for name in vars(item) if name[0] != "_" and not hasattr(EnvExperiment, name))
    return {name: getattr(item, name) for name in names if inspect.isroutine(getattr(item, name))}


def arguments(item):
    if is_dataclass(item):
        names = [field.name for field in fields(item)]
    else:
        function = item.__init__ if inspect.isclass(item) else item
        names = inspect.signature(function).parameters if hasattr(function, "__code__") else []
    return [name for name in names if name[0] != "_" and name not in ("self", "args", "kwargs")]


def unexplained(item):
    """An entry in a list explains a name, and so does a sentence that has it in backquotes."""
    text = (item.__doc__ or "").partition(">>>")[0]
    entry = r"^ +(\w+, )*\**{0}(, \w+)*: \S|`{0}`"
    return [name for name in arguments(item) if not re.search(entry.format(name), text, re.MULTILINE)]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_field_is_explained(name):
    item = PUBLIC[name]
    assert item.__doc__
    lacking = {part: unexplained(member) for part, member in ({name: item} | methods(item)).items()}
    assert not {part: names for part, names in lacking.items() if names}


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if ">>>" in inspect.getsource(item)])
def test_the_examples_run(name, tmp_path, monkeypatch):
    """An experiment that an example defines is played on the simulated ion."""
    monkeypatch.chdir(tmp_path)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"__name__": "example"}):
        assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, clear_globs=False).failed
        for kind in example.globs.values():
            if inspect.isclass(kind) and issubclass(kind, EnvExperiment) and kind.__module__ == "example":
                experiment = make_lab(tmp_path).run(kind).check().experiment
                assert not isinstance(experiment, QsqExperiment) or experiment.recorder.blocks

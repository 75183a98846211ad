"""A stand-in for the base classes of ARTIQ experiments."""

from typing import Any

from qsq_core.sim.host.standin._arguments import NoDefault
from qsq_core.sim.host.standin._language import rpc

__all__ = ["EnvExperiment", "HasEnvironment"]


class HasEnvironment:
    """Gives access to devices, datasets and arguments through the managers of a run."""

    def __init__(self, managers_or_parent: Any, *args: Any, **kwargs: Any) -> None:
        self.children: list[HasEnvironment] = []
        if isinstance(managers_or_parent, HasEnvironment):
            managers_or_parent.children.append(self)
            managers_or_parent = (*managers_or_parent.__managers[:3], {})
        self.__managers: tuple[Any, ...] = managers_or_parent
        self.__devices, self.__datasets, self.__arguments, self.__scheduling = managers_or_parent
        self.build(*args, **kwargs)

    def build(self, *args: Any, **kwargs: Any) -> None:
        pass

    def set_default_scheduling(
        self, priority: int | None = None, pipeline_name: str | None = None, flush: bool | None = None
    ) -> None:
        self.__scheduling.update(_given(priority=priority, pipeline_name=pipeline_name, flush=flush))

    def get_argument(
        self, key: str, processor: Any, group: str | None = None, tooltip: str | None = None
    ) -> Any:
        return self.__arguments.get(key, processor, group, tooltip)

    def setattr_argument(
        self, key: str, processor: Any = None, group: str | None = None, tooltip: str | None = None
    ) -> None:
        self.__set_invariant(key, self.get_argument(key, processor, group, tooltip))

    def get_device_db(self) -> dict[str, Any]:
        return self.__devices.get_device_db()

    def get_device(self, key: str) -> Any:
        return self.__devices.get(key)

    def setattr_device(self, key: str) -> None:
        self.__set_invariant(key, self.get_device(key))

    @rpc(flags={"async"})
    def set_dataset(
        self,
        key: str,
        value: Any,
        *,
        unit: str | None = None,
        scale: float | None = None,
        precision: int | None = None,
        broadcast: bool = False,
        persist: bool = False,
        archive: bool = True,
    ) -> None:
        metadata = _given(unit=unit, scale=scale, precision=precision)
        self.__datasets.set(key, value, metadata, broadcast, persist, archive)

    def get_dataset(self, key: str, default: Any = NoDefault, archive: bool = True) -> Any:
        try:
            return self.__datasets.get(key, archive)
        except KeyError:
            if default is NoDefault:
                raise
            return default

    def get_dataset_metadata(self, key: str, default: Any = NoDefault) -> Any:
        try:
            return self.__datasets.get_metadata(key)
        except KeyError:
            if default is NoDefault:
                raise
            return default

    def __set_invariant(self, key: str, value: Any) -> None:
        setattr(self, key, value)
        self.kernel_invariants = {key, *getattr(self, "kernel_invariants", ())}


class EnvExperiment(HasEnvironment):
    def prepare(self) -> None:
        for child in self.children:
            if hasattr(child, "prepare"):
                child.prepare()

    def run(self) -> None:
        raise NotImplementedError

    def analyze(self) -> None:
        pass


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}

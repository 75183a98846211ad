"""The base of the records that make up a certificate."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any, ClassVar


class JsonRecord(Mapping[str, Any]):
    """Lets a dataclass be read as the JSON object that it becomes: `long.j` or `long["j"]`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))

    def __getitem__(self, key: str) -> Any:
        if key not in self.__dataclass_fields__:
            raise KeyError(key)
        return getattr(self, key)

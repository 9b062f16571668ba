"""Plain data as JSON and arrays, without pickles. Reading imports nothing and runs no stored code."""

import sys
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import datetime
from enum import Enum
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


class NotPlainData(TypeError):
    """A value that is not plain data."""


class Serialiser:
    """What was one object is unpacked as one. The `known` objects, inputs of a run, are stored by name.

    >>> serialiser = Serialiser({})
    >>> tree = serialiser.pack({"mw": (np.ones(2), None)}, "state")
    >>> Deserialiser({}, serialiser.arrays).unpack(tree)
    {'mw': (array([1., 1.]), None)}
    """

    def __init__(self, known: Mapping[str, object]) -> None:
        self.arrays: dict[str, NDArray[Any]] = {}
        self._names = {id(value): name for name, value in known.items()}
        self._packed: dict[int, tuple[int, object]] = {}  # holding each object keeps its id taken
        self._open: set[int] = set()

    def pack(self, value: Any, where: str) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) in self._names:
            return ["known", self._names[id(value)]]
        if id(value) in self._packed:
            return ["again", self._packed[id(value)][0]]
        if id(value) in self._open:
            raise NotPlainData(f"{where} holds itself")
        self._open.add(id(value))
        tree = self._tree(value, where)
        self._packed[id(value)] = len(self._packed), value
        return tree

    def _tree(self, value: Any, where: str) -> list[Any]:
        kind = type(value)
        if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            self.arrays[name := str(len(self.arrays))] = np.asarray(value)
            return ["array", name, value.flags.writeable] if kind is np.ndarray else ["scalar", name]
        if kind in COLLECTIONS.values():
            return [kind.__name__, *(self.pack(each, f"{where}[{at}]") for at, each in enumerate(value))]
        if kind is dict:
            pairs = ([self.pack(k, where), self.pack(v, f"{where}[{k!r}]")] for k, v in value.items())
            return ["dict", *pairs]
        if kind is deque:
            return ["deque", self.pack(list(value), where), value.maxlen]
        if kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
            return ["random", value.bit_generator.state]
        if kind is datetime:
            return ["time", value.isoformat(), getattr(value.tzinfo, "key", None)]
        name = f"{kind.__module__}:{kind.__qualname__}"
        if _record_class(name) is not kind:
            raise NotPlainData(f"{where} is of type {kind.__name__}")
        if isinstance(value, Enum):
            return ["member", name, value.name]
        packed = {each: self.pack(getattr(value, each), f"{where}.{each}") for each in _field_names(kind)}
        return ["record", name, packed]


class Deserialiser:
    """Raises ValueError or LookupError for what no `Serialiser` of this release wrote."""

    def __init__(self, known: Mapping[str, object], arrays: Mapping[str, NDArray[Any]]) -> None:
        self._known, self._arrays, self._unpacked = known, arrays, list[Any]()

    def unpack(self, tree: Any) -> Any:
        if not isinstance(tree, list):
            return tree
        tag, *content = tree
        if tag == "known":
            return self._known[content[0]]
        if tag == "again":
            return self._unpacked[content[0]]
        self._unpacked.append(value := self._value(tag, content))
        return value

    def _value(self, tag: str, content: list[Any]) -> Any:
        if tag == "scalar":
            return self._arrays[content[0]][()]
        if tag == "array":
            array = self._arrays[content[0]].copy(order="K")
            array.setflags(write=content[1])
            return array
        if tag in COLLECTIONS:
            return COLLECTIONS[tag](map(self.unpack, content))
        if tag == "dict":
            return {self.unpack(key): self.unpack(value) for key, value in content}
        if tag == "deque":
            return deque(self.unpack(content[0]), content[1])
        if tag == "random":
            random = np.random.default_rng()
            random.bit_generator.state = content[0]
            return random
        if tag == "time":
            time = datetime.fromisoformat(content[0])
            return time.astimezone(ZoneInfo(content[1])) if content[1] else time
        if (kind := _record_class(content[0])) is None:
            raise ValueError(f"there is no record {content[0]}")
        if issubclass(kind, Enum):
            return kind[content[1]]
        if list(content[1]) != _field_names(kind):
            raise ValueError(f"the fields of {content[0]} have changed")
        values = {name: self.unpack(each) for name, each in content[1].items()}
        if issubclass(kind, tuple):
            return tuple.__new__(kind, values.values())
        record: Any = object.__new__(kind)
        for name, value in values.items():
            object.__setattr__(record, name, value)
        return record


def records_in(record: Any, path: str = "") -> Iterator[tuple[str, object]]:
    """The dataclasses that one holds in its fields, and so on down, each with its path."""
    for name in _field_names(type(record)):
        if is_dataclass(value := getattr(record, name)) and not isinstance(value, type):
            yield path + name, value
            yield from records_in(value, f"{path}{name}.")


def _record_class(name: str) -> Any:
    """One of gridclear's own dataclasses, NamedTuples or enumerations; else None."""
    module, _, qualified = name.partition(":")
    if module.partition(".")[0] != "gridclear" or module not in sys.modules:
        return None
    kind = vars(sys.modules[module]).get(qualified)
    if not isinstance(kind, type) or kind.__module__ != module:
        return None
    return kind if is_dataclass(kind) or hasattr(kind, "_fields") or issubclass(kind, Enum) else None


def _field_names(kind: Any) -> list[str]:
    return [each.name for each in fields(kind)] if is_dataclass(kind) else list(kind._fields)

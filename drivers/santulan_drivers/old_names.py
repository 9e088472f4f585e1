"""Keeps the module paths and names of earlier releases working, from a table and with no stub files."""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any


def install(table: Mapping[str, str]) -> None:
    """Make each old name in the table lead to the new name beside it.

    | Entry | Meaning |
    | "a.old": "a.new" | A module has moved |
    | "a.old": "" | A package now holds only old paths |
    | "a.new:old": "new" | A name has changed. It is listed under the present path of its module |
    | "a.new:old": "a.other:new" | A name has moved to another module |
    | "a.new:Class.old": "new" | A method or a property has a new name |
    """
    sys.meta_path.insert(0, _Finder(table))


class _Finder:
    def __init__(self, table: Mapping[str, str]) -> None:
        self._modules = {old: new for old, new in table.items() if ":" not in old}
        self._names: dict[str, dict[str, str]] = {}
        for old, new in table.items():
            module, _, name = old.partition(":")
            if name:
                self._names.setdefault(module, {})[name] = new

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in self._modules:
            new = self._modules[name]
            return ModuleSpec(name, _Moved(name, new)) if new else ModuleSpec(name, None, is_package=True)
        spec = PathFinder.find_spec(name, path) if name in self._names else None
        if spec and spec.origin:
            spec.loader = _WithOldNames(name, spec.origin, self._names[name])
        return spec


class _Moved(SourceFileLoader):
    """Gives the very module that is at the new path, which `path` names."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = import_module(self.path)


class _WithOldNames(SourceFileLoader):
    def __init__(self, name: str, path: str, names: Mapping[str, str]) -> None:
        super().__init__(name, path)
        self._names = names

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for old, new in self._names.items():
            owner, _, member = old.rpartition(".")
            if owner:
                setattr(getattr(module, owner), member, vars(getattr(module, owner))[new])
            elif ":" not in new:
                setattr(module, old, getattr(module, new))
        # A name that left its module is found only when asked for, because its new module may import this one.
        vars(module)["__getattr__"] = partial(_moved_name, self.name, self._names)


def _moved_name(module: str, names: Mapping[str, str], name: str) -> Any:
    if ":" not in names.get(name, ""):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    new_module, _, new_name = names[name].partition(":")
    return getattr(import_module(new_module), new_name)

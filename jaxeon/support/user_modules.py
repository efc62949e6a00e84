"""Running a user's file, with its own copy of the modules that it imports from beside it.

Python keeps one module of each name, so two files that each import their own `helpers` would share
the first. Here each load reads such modules from their source, and they take their places in
`sys.modules` while its code runs an `import`. Between times one stays there only if nothing else
goes by its name, for the sake of `pickle` and `importlib`, which look nowhere else.
"""

import builtins
import importlib
import os
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import psutil

_SWAPPING = threading.RLock()
_INSTALLED = {"site-packages", "dist-packages"}
_in_place: list["_Neighbours"] = []  # only the last is; a user's file may load another
_left_behind: dict[str, ModuleType] = {}
_places_by_name: dict[str, set[Path]] = {}


def run_file(name: str, path: Path) -> ModuleType:
    """Run a Python file as the module `name`. It may import its neighbours, as a script can."""
    importlib.invalidate_caches()  # a neighbour may be newer than Python's listing of the folder
    neighbours = _Neighbours(path.parent)
    loader = _Loader(name, str(path), neighbours)
    spec = spec_from_file_location(name, path, loader=loader)
    assert spec
    module = sys.modules[name] = module_from_spec(spec)
    with neighbours.in_place(entry.partition(".")[0] for entry in os.listdir(path.parent)):
        loader.exec_module(module)
    return module


class _Neighbours:
    """The modules of one load, from the file's folder and from any that it adds to `sys.path`."""

    def __init__(self, folder: Path) -> None:
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._folders = [str(folder)]
        self._names: set[str] = set()  # of the top-level modules and packages
        self._modules: dict[str, ModuleType] = {}
        self._hidden: dict[str, ModuleType] = {}
        self._outer_path: list[str] = []  # `sys.path` as the program has it

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """The `import` statement in these modules, which a function may reach after the load."""
        top = "" if level else name.partition(".")[0]
        if top not in self._names and _is_library(top):
            return builtins.__import__(name, globals, locals, fromlist, level)
        with self.in_place([top]):
            return builtins.__import__(name, globals, locals, fromlist, level)

    @contextmanager
    def in_place(self, wanted: Iterable[str]) -> Iterator[None]:
        """Let Python import these modules, and not the program's own of the `wanted` names."""
        with _SWAPPING:
            before = _in_place[-1] if _in_place else None
            _swap(before, self)
            _in_place.append(self)
            try:
                for name in set(wanted) - self._names:
                    if name in sys.modules and self._replaces(name):
                        self._hidden |= _take({name})
                yield
            finally:
                _in_place.pop()
                _swap(self, before)

    def enter(self) -> None:
        """Take the place of other loads' modules, and of the program's that have these names."""
        _take({name for name, module in _left_behind.items() if sys.modules.get(name) is module})
        self._outer_path = list(sys.path)
        self._hidden = _take(self._names)
        sys.modules.update(self._modules)
        sys.path[:0] = self._folders
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def leave(self) -> None:
        """Undo `enter`."""
        sys.meta_path.remove(self)
        self._folders, outer = self._own_folders(), self._outer_path
        sys.path[:] = outer + [e for e in sys.path if e not in outer and e not in self._folders]
        self._modules = _take(self._names)
        sys.modules.update(self._hidden)
        _leave_behind(self._modules)

    def _own_folders(self) -> list[str]:
        added = (e for e in sys.path if e not in self._outer_path)
        own = {*self._folders, *(entry for entry in added if Path(entry).name not in _INSTALLED)}
        return [entry for entry in dict.fromkeys(sys.path) if entry in own]

    def _beside(self, name: str) -> ModuleSpec | None:
        """The top-level module of that name, if Python would find it in one of these folders."""
        spec = PathFinder.find_spec(name) if name.isidentifier() else None
        if not spec or name == __name__.partition(".")[0]:
            return None
        if spec.origin and not isinstance(spec.loader, SourceFileLoader):
            return None  # an extension cannot be loaded twice
        place = next(iter(spec.submodule_search_locations or [spec.origin or ""]))
        return spec if Path(place).parent.resolve() in map(_real, self._own_folders()) else None

    def _replaces(self, name: str) -> bool:
        """Whether the program's module of that name is another file, or may be an older text."""
        if name == "__main__" or _is_library(name) or not (spec := self._beside(name)):
            return False
        held = getattr(sys.modules[name], "__spec__", None)
        if not held or _places(held) != _places(spec):
            return True
        began = psutil.Process().create_time()
        files = (getattr(module, "__file__", None) or "" for module in list(sys.modules.values()))
        folder = str(_places(spec)[0].parent)  # it may have imported any of its neighbours
        return any(
            os.path.getmtime(file) > began
            for file in files
            if isinstance(file, str) and file.startswith(folder) and os.path.exists(file)
        )

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """As a finder in `sys.meta_path`."""
        if path is None:
            if spec := self._beside(name):
                self._names.add(name)
                programs = PathFinder.find_spec(name, self._outer_path) or spec
                _places_by_name.setdefault(name, set()).update(_places(spec), _places(programs))
        else:
            own = name.partition(".")[0] in self._names
            spec = PathFinder.find_spec(name, path) if own else None
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.origin, self)
        return spec


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, neighbours: _Neighbours) -> None:
        super().__init__(name, path)
        self._neighbours = neighbours

    def get_code(self, fullname: str | None) -> CodeType:
        """Never from a `.pyc`, which misses an edit of the same length within the same second."""
        return self.source_to_code(self.get_data(self.path), self.path)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._neighbours.builtins
        super().exec_module(module)


def _swap(old: _Neighbours | None, new: _Neighbours | None) -> None:
    if old and old is not new:
        old.leave()
    if new and old is not new:
        new.enter()


def _leave_behind(modules: dict[str, ModuleType]) -> None:
    """Add these to the loads' modules, and let all those be found whose names are not in doubt."""
    _left_behind.update(modules)
    taken = set(sys.modules)
    for name, module in list(_left_behind.items()):
        top = name.partition(".")[0]
        outdated = top in modules and name not in modules
        if outdated or top in taken or len(_places_by_name[top]) > 1:
            del _left_behind[name]
        else:
            sys.modules[name] = module


def _take(packages: set[str]) -> dict[str, ModuleType]:
    """Remove these modules from `sys.modules`, with their submodules."""
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages]
    return {name: sys.modules.pop(name) for name in names}


def _is_library(name: str) -> bool:
    """Whether it is imported, and is Python's, an installed package or jaxeon itself."""
    if name not in sys.modules:
        return False
    file = getattr(sys.modules[name], "__file__", None) or ""
    ours = name in sys.stdlib_module_names or name == __name__.partition(".")[0]
    return ours or not _INSTALLED.isdisjoint(Path(file).parts)


def _real(path: str) -> Path:
    return Path(path).resolve()


def _places(spec: ModuleSpec) -> list[Path]:
    return [_real(place) for place in spec.submodule_search_locations or [spec.origin or ""]]

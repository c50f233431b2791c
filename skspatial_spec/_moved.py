"""The modules that earlier releases named in their pickles, and that have since moved."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {"_lattice.labels": "_field.labels"}


class _Importer:
    """Imports a module by its old name, and only when a pickle asks for it."""

    names = {f"{__package__}.{old}": f"{__package__}.{new}" for old, new in _MOVED.items()}

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self.names else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self.names[module.__name__])


def register_moved_modules() -> None:
    sys.meta_path.append(_Importer())

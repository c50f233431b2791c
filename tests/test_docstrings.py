"""numpydoc's validation of every public class, function and method."""

import inspect
from importlib import import_module

import pytest

validate = pytest.importorskip("numpydoc.validate").validate

MODULES = "", ".io", ".models", ".plotting", ".datasets", ".preprocessing", ".model_selection"
#: The summary starts on the first line. A longer one, See Also and Examples are optional.
OPTIONAL = {"GL01", "ES01", "SA01", "EX01"}


def public_objects():
    """Each object of our own, once, by a public name."""
    found = {}
    for module in (import_module(f"skspatial_spec{name}") for name in MODULES):
        for name in module.__all__:
            item = getattr(module, name)
            members = inspect.getmembers(item, inspect.isroutine) if inspect.isclass(item) else []
            named = [(name, item), *((f"{name}.{k}", v) for k, v in members if k[0] != "_")]
            for path, one in named:
                is_ours = str(getattr(one, "__module__", "")).startswith("skspatial_spec")
                if is_ours and (inspect.isclass(one) or inspect.isroutine(one)):
                    key = one.__module__, one.__qualname__
                    found.setdefault(key, (f"{module.__name__}.{path}", one))
    return dict(found.values())


def faults(name):
    return [f"{code}: {text}" for code, text in validate(name)["errors"] if code not in OPTIONAL]


def test_the_public_docstrings_are_valid():
    names = public_objects()
    assert len(names) > 100
    assert not {name: found for name in names if (found := faults(name))}

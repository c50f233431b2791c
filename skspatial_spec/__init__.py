"""Fit spectral models to data on regular lattices, and test whether they are right."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ._version import __version__ as __version__

# The public names are listed in _api, and imported on first use: the command's --help needs none.
if TYPE_CHECKING:
    from ._api import *  # noqa: F403
else:

    def __getattr__(name):
        if name.isidentifier() and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        if name == "__all__" or not name.startswith("_"):
            api = vars(import_module(f"{__name__}._api"))
            public = {key: item for key, item in api.items() if not key.startswith("_")}
            globals().update(public, __all__=sorted([*public, "__version__"]))
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__():
        return sorted({*__getattr__("__all__"), *globals()})

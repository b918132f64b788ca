"""An open controller for triaxial and hollow-cylinder soil tests. Only these names are public."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from triaxctl._api import InputError, Results, open_run, reduce, run

__all__ = ["InputError", "Results", "open_run", "reduce", "run"]


def __getattr__(name: str) -> object:
    """Load numba and pandas only when needed, so that the command line answers at once."""
    if name in __all__:
        return getattr(import_module("triaxctl._api"), name)
    raise AttributeError(f"module 'triaxctl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

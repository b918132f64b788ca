"""Settings for a process that is all ours: a command or a study's worker, not a user's script."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

_PYTHONS_OWN = gc.get_threshold()
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def collect_seldom() -> None:
    """Loading the libraries makes half a million objects, and searching them finds no garbage."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def collect_often() -> None:
    """For a loop that must keep time, since each collection is then short."""
    gc.set_threshold(*_PYTHONS_OWN)


@contextmanager
def spending_less() -> Iterator[None]:
    """Enter this before numpy is loaded, and leave it only to exit."""
    # Our matrices are too small to share out, and idle BLAS threads spin on the other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_seldom()
    try:
        yield
    finally:
        gc.freeze()  # or Python would search all the objects several times more as it exits

"""How many threads the package uses."""

import operator

from . import _library as C
from ._errors import InputError

_LARGEST = 2**31 - 1


def set_threads(count: int | None) -> None:
    """Use at most this many threads from now on, and never more than one for each core.

    With None or 0, as at the start, the bound is OMP_NUM_THREADS if that was set when the
    library was loaded. The BLAS has a setting of its own, which threadpoolctl can change.
    """
    try:
        number = operator.index(0 if count is None else count)
    except TypeError:
        number = -1
    if number < 0:
        raise InputError(f"count is {count!r}, but must be a positive integer, or None for the default")
    C.choose_threads(min(number, _LARGEST))


def threads() -> int:
    """Return the bound that is in force."""
    count: int = C.library().dopt_private_threads()
    return count

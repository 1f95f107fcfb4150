"""Calls into the library in a way that Ctrl-C can stop."""

import ctypes
import math
import numbers
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from ._errors import InputError
from ._library import METHODS, OPTIONS, PRIVATE_OPTIONS, item_message, message

# A call with less work than this (see Structure.work) ends too soon to be worth a thread.
_LONG = 1 << 20


Precision = tuple[float, ...]
"""The relative rounding of each of some arrays, with 0 for those that are as exact as float64."""

EXACT = (0.0,) * 4


class Options(NamedTuple):
    """The fields of dopt_options that Python sets."""

    method: str = "auto"
    polish: bool = False
    lazy: bool = False
    borrow: bool = False
    threads: int = 0
    tolerance: float = 0.0
    warm_start: int = 0  # the address of a handle for each item
    data_precision: Precision = EXACT  # of A, b, c and P
    smoothing: float = 0.0
    time_limit: float = 0.0
    max_iterations: int = 0
    verbose: bool = False

    def pack(self, cancel: int) -> bytes:
        """Return the C struct, given the address of its flag."""
        if self.method not in METHODS:
            raise InputError(f"method is {self.method!r}, but must be one of {', '.join(map(repr, METHODS))}")
        method, memory_limit, scope = METHODS.index(self.method), 0, 0
        parts = self.data_precision
        return OPTIONS.pack(
            PRIVATE_OPTIONS, method, *self[1:6], memory_limit, cancel, self.warm_start, scope, 0.0, *self[8:], *parts
        )


DEFAULTS = Options()


def checked_smoothing(smoothing: Any) -> float:
    """Return the option for the argument `smoothing`, which may also be a scalar array or tensor."""
    if smoothing is None:
        return 0.0
    number = smoothing.item() if getattr(smoothing, "shape", None) == () else smoothing
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not 0 <= float(number) < math.inf:
        raise InputError(
            f"smoothing is {smoothing!r}, but must be a positive number in the objective's units, such as 0.01, or None"
        )
    return float(number)


def call(
    lib: ctypes.CDLL, work: int, options: Options, function: Callable[[bytes], Any], alone: bool = False, /
) -> tuple[int, str]:
    """Run function(packed options), and return its status and message: that of item 0, if it is alone.

    Python handles a signal only on the main thread and between calls. So a long
    call runs on another thread while the main one waits, ready to cancel it.
    """

    def run(cancel: int) -> tuple[int, str]:
        status = function(options.pack(cancel))
        return status, "" if not status else item_message(lib, 0) if alone else message(lib)

    if work < _LONG or threading.current_thread() is not threading.main_thread():
        return run(0)
    return _on_another_thread(run)


def _on_another_thread(run: Callable[[int], tuple[int, str]]) -> tuple[int, str]:
    flag = ctypes.c_int32()
    outcome: list[tuple[int, str] | BaseException] = []
    inside, done = threading.Lock(), threading.Event()

    def work() -> None:
        with inside:
            try:
                if not flag.value:
                    outcome.append(run(ctypes.addressof(flag)))
            except BaseException as error:
                outcome.append(error)
        done.set()

    try:
        try:
            threading.Thread(target=work, name="dopt").start()
        except RuntimeError:  # no more threads, or the interpreter is shutting down
            work()
        # The kernel may give a signal to any thread, which would not end an untimed wait.
        while not done.wait(0.05):
            pass
    finally:
        flag.value = 1
        _wait_for(inside)
    if isinstance(outcome[0], BaseException):
        raise outcome.pop()  # type: ignore[misc]
    return outcome[0]


def _wait_for(lock: threading.Lock) -> None:
    """Wait through further interrupts: the caller frees what the call is writing."""
    while True:
        try:
            with lock:
                return
        except KeyboardInterrupt:
            continue

"""Timing, time limits and tables for the benchmarks."""

from __future__ import annotations

import multiprocessing
import os
import platform
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

T = TypeVar("T")


def median_time(call: Callable[[], object], budget: float = 1.0, most: int = 200) -> float:
    """Return the median seconds of `call`, repeated for about `budget` seconds.

    The first call warms up and is dropped, unless it alone uses up the budget.
    """
    times: list[float] = []
    while budget > 0 and len(times) <= most:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
        budget -= times[-1]
    return statistics.median(times[1:] or times)


class PeerFailed(Exception):
    """A peer raised, crashed or ran out of time; the message says which."""


def _answer(pipe: Connection, call: Callable[..., object], arguments: tuple[Any, ...]) -> None:
    try:
        pipe.send((True, call(*arguments)))
    except Exception as error:  # whatever a peer raises is its result
        pipe.send((False, f"failed ({type(error).__name__})"))


def within(seconds: float, call: Callable[..., T], *arguments: Any) -> T:
    """Run a module-level function in a fresh process, which is stopped after `seconds`."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(sender, call, arguments))
    process.start()
    sender.close()
    try:
        if not receiver.poll(seconds):
            raise PeerFailed(f"over {seconds:.0f} s")
        succeeded, result = receiver.recv()
    except EOFError:
        raise PeerFailed("crashed") from None
    finally:
        process.kill()
        process.join()
    if not succeeded:
        raise PeerFailed(result)
    answer: T = result
    return answer


def relative_error(got: Iterable[ArrayLike], want: Iterable[ArrayLike]) -> float:
    """Return the relative error of several arrays, taken as one vector."""
    miss = size = 0.0
    for part, reference in zip(got, want, strict=True):
        miss += float(np.sum(np.square(np.subtract(part, reference))))
        size += float(np.sum(np.square(reference)))
    return float(np.sqrt(miss / max(size, 1e-24)))


def milliseconds(seconds: float) -> str:
    """Format a time in milliseconds, to three digits or to the unit."""
    value = 1e3 * seconds
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def print_row(cells: Sequence[object]) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(title: str, columns: Sequence[str]) -> None:
    """Start a Markdown table, whose rows `print_row` adds as they are measured."""
    print(f"\n### {title}\n")
    print_row(columns)
    print_row(["---"] * len(columns))


def hardware() -> str:
    """Describe the machine in one line."""
    name, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        lines = info.read_text().splitlines()
        name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), name)
    return f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"

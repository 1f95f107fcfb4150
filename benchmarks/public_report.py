"""Tables that show failures, and the cost of single calls."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from timing import PeerFailed, print_header, print_row


def table(title: str, columns: list[str], names: Iterable[Any], row: Callable[[Any], list[object]]) -> None:
    """Print a row for each name as soon as it is ready. One that raises shows its error."""
    print_header(title, columns)
    for name in names:
        try:
            cells = [name, *row(name)]
        except (ValueError, RuntimeError, MemoryError, PeerFailed) as error:
            cells = [name, f"**failed**: {str(error).splitlines()[0]}"]
        print_row(cells + [""] * (len(columns) - len(cells)))


def seconds(call: Callable[[], object]) -> float:
    """Time one call."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _resident(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * float(line.split()[1]) for line in lines if line.startswith(field))


def cost(calls: list[Callable[[], object]]) -> tuple[float, float]:
    """Return the median seconds of the calls, and the bytes by which the first raised the resident memory.

    The bytes are NaN except on Linux.
    """
    try:
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    except OSError:
        return statistics.median(map(seconds, calls)), float("nan")
    before, first = _resident("VmRSS"), seconds(calls[0])
    grown = _resident("VmHWM") - before
    return statistics.median([first, *map(seconds, calls[1:])]), grown

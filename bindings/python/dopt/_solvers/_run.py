"""Runs an outside solver on the items of a batch."""

import threading
from concurrent.futures import ThreadPoolExecutor

from .._errors import SolverError
from .._structure import Data, Structure
from .._threads import threads
from . import Attempt
from ._child import cancelled
from ._items import Answer, Start

Outcome = Answer | Exception | None


def run_items(
    attempt: Attempt, structure: Structure, data: Data, pending: list[int], starts: dict[int, Start]
) -> list[Outcome]:
    """Return each pending item's answer, or the reason why it has none, or None if the attempt is not for it."""
    solve_item = attempt.prepare(structure, data)
    stop = threading.Event()

    def run(part: list[int]) -> list[Outcome]:
        results: list[Outcome] = []
        for i in part:
            if stop.is_set():
                break
            try:
                results.append(solve_item(data.take(i), starts.get(i)))
            except (SolverError, MemoryError) as error:
                results.append(error.with_traceback(None))
        return results

    workers = min(threads(), len(pending)) if attempt.parallel else 1
    if workers == 1:
        return run(pending)
    size = max(1, len(pending) // (4 * workers))
    with ThreadPoolExecutor(workers, initializer=cancelled.set, initargs=(stop,)) as pool:
        try:
            parts = pool.map(run, [pending[at : at + size] for at in range(0, len(pending), size)])
            results = [result for part in parts for result in part]
        except BaseException:
            stop.set()
            raise
    # An item that did not fit beside the others may fit alone.
    return [
        run([i])[0] if isinstance(result, MemoryError) else result for i, result in zip(pending, results, strict=True)
    ]

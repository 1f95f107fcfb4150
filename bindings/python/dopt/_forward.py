"""Solves a batch: by re-solving where that works, and by a forward solver elsewhere."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ._arrays import Array, leading
from ._batch import Batch
from ._call import Options
from ._errors import InputError, SolverError
from ._solvers import Answer, Attempt, Start, plan
from ._structure import Data, Structure
from ._threads import threads

_POLISHED = Options(polish=True)


def solve(
    structure: Structure,
    data: Data,
    options: Options = _POLISHED,
    *,
    solver: str | Callable[..., Any] | None = None,
    solver_args: Mapping[str, Any] | None = None,
    warm_start: Batch | None = None,
    keep_going: bool = False,
) -> Batch:
    """Solve and reduce every item. Unless keep_going is set, raise the first item's error.

    A warm start that is closed, of another shape or from before a fork is ignored.
    """
    data = structure.check(data)
    options.pack(0)  # refuses a wrong method before the solver runs
    attempts = plan(structure, solver, solver_args, options.polish)
    batch = Batch(structure, leading(data._asdict()))
    pending = list(range(batch.count))
    if warm_start is not None and fits(warm_start, batch):
        pending = _resolve(batch, warm_start, data, options)
    else:
        warm_start = None

    if pending:
        invalid = _invalid(structure, data, batch.count)
        batch.errors.update(invalid)
        if invalid and not keep_going:
            batch.raise_first()
        pending = [i for i in pending if i not in invalid]
    starts: dict[int, Start] = {}
    if pending and warm_start is not None:
        x, y, s, _ = warm_start.solution
        starts = {i: (x[i], y[i], s[i]) for i in pending if i not in warm_start.errors}
    for attempt in attempts:
        if pending:
            pending = _try(batch, attempt, data, pending, starts, options)
    if not keep_going:
        batch.raise_first()
    return batch


def fits(previous: Batch, batch: Batch) -> bool:
    """Say whether a batch can be re-solved from a previous one."""
    return previous.usable and previous.count == batch.count and same_shape(previous.structure, batch.structure)


def same_shape(one: Structure, other: Structure) -> bool:
    """Say whether two structures have the same sizes and cones."""
    return one.n == other.n and (one.cones is other.cones or one.cones.runs == other.cones.runs)


def _resolve(batch: Batch, previous: Batch, data: Data, options: Options) -> list[int]:
    """Re-solve the items, and return those that are left for the solver."""
    misses = np.zeros(batch.count, np.int64) if previous.misses is None else previous.misses
    # A failed re-solve can cost more than a solve, so an item that keeps failing tries ever more seldom.
    worth_it = (misses < 2) | (misses == 8) | (misses % 32 == 24)
    batch.resolve(previous.handles * worth_it, data, options)
    batch.misses = np.where(batch.handles == 0, misses + 1, 0)
    pending = sorted(batch.errors)
    batch.errors.clear()
    return pending


def _invalid(structure: Structure, data: Data, count: int) -> dict[int, Exception]:
    """Find the items with entries that are not finite, on which solvers hang or crash."""
    if structure.n == 0:
        raise InputError("c is empty, but a problem needs at least one variable")
    errors: dict[int, Exception] = {}
    for name, part in zip("AbcP", data, strict=True):
        if part is None or (good := np.isfinite(part)).all():
            continue
        remedy = "finite"
        if name == "b":
            remedy = "finite, or +inf on a nonnegative row"
            cones = structure.cones.dictionary()
            rows = slice(cones.get("z", 0), cones.get("z", 0) + cones.get("l", 0))
            good[..., rows] |= part[..., rows] == np.inf
        for i in np.flatnonzero(np.broadcast_to(~good.all(axis=-1), count)).tolist():
            first = (part[i][~good[i]] if part.ndim == 2 else part[~good])[0]
            errors.setdefault(i, InputError(f"{name} has the entry {first}, but its entries must be {remedy}"))
    return errors


def _try(
    batch: Batch, attempt: Attempt, data: Data, pending: list[int], starts: dict[int, Start], options: Options
) -> list[int]:
    """Run a solver on the pending items, keep what is better, and return those that are still poor."""
    answers: dict[int, Answer] = {}
    poor = []
    for i, result in zip(pending, _run(attempt, data, pending, starts), strict=True):
        if isinstance(result, Answer):
            answers[i] = result
            continue
        if isinstance(result, MemoryError) or result.status == "failed":
            poor.append(i)
        elif batch.handles[i]:  # a certificate outweighs a rough point
            batch.adopt(i, Batch(batch.structure, 1), 0)
        if not batch.handles[i]:
            batch.errors[i] = result

    if attempt.trusted and not options.tolerance:
        options = options._replace(tolerance=math.inf)
    groups: dict[tuple[bool, bool], list[int]] = {}  # of items that one call can reduce
    for i, answer in answers.items():
        groups.setdefault((answer.y is None, answer.stopped and attempt.limited), []).append(i)
    for (_, stopped), group in groups.items():
        as_it_is = options._replace(polish=False, tolerance=math.inf)
        found = _reduce(batch, data, group, [answers[i] for i in group], as_it_is if stopped else options)
        batch.stopped.update(group if stopped else ())
        found.source = [attempt.name] * len(group)
        for place, i in enumerate(group):
            if not _keep(batch, i, found, place, answers[i]):
                poor.append(i)
                starts[i] = answers[i][:3]
        found.close()
    return sorted(poor)


def _run(
    attempt: Attempt, data: Data, pending: list[int], starts: dict[int, Start]
) -> list[Answer | SolverError | MemoryError]:
    solve_item = attempt.prepare(data)
    stopped = False

    def run(part: list[int]) -> list[Answer | SolverError | MemoryError]:
        results: list[Answer | SolverError | MemoryError] = []
        for i in part:
            if stopped:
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
    with ThreadPoolExecutor(workers) as pool:
        try:
            parts = pool.map(run, [pending[at : at + size] for at in range(0, len(pending), size)])
            return [result for part in parts for result in part]
        finally:
            stopped = True


def _reduce(batch: Batch, data: Data, group: list[int], answers: list[Answer], options: Options) -> Batch:
    def stack(parts: tuple[Any, ...]) -> Array | None:
        return None if any(part is None for part in parts) else np.array(parts)

    xs, ys, ss, *_ = zip(*answers, strict=True)
    found = Batch(batch.structure, len(group))
    found.fill(data if len(group) == batch.count else data.take(group), np.array(xs), stack(ys), stack(ss), options)
    return found


def _keep(batch: Batch, i: int, found: Batch, place: int, answer: Answer) -> bool:
    """Take a new reduction if it beats what the item has, and say whether the item is settled."""
    error = found.errors.get(place)
    report = found.report(place) if place in found.warnings else None
    rough = report is not None and "rough" in report.warnings
    settled = isinstance(error, MemoryError) or not (error or rough)
    if rough and answer.doubt:
        error = SolverError(answer.doubt)
    if error is not None:
        if not batch.handles[i]:
            batch.errors[i] = error
    elif report is None or not batch.handles[i] or report.kkt_residual < batch.report(i).kkt_residual:
        batch.adopt(i, found, place)
    return settled

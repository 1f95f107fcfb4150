"""Solves a batch: by dOPT's own solver or by re-solving, and by outside solvers where those fail or one is named."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ._arrays import Array, address, leading
from ._batch import Batch
from ._call import Options
from ._errors import Certificate, InputError, NoCentralPoint, SolverError
from ._library import WARN_ROUGH, warning_text
from ._solvers import Answer, Attempt, Start, own_settings, plan
from ._solvers._run import run_items
from ._structure import Data, Structure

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
    batch, own = Batch(structure, leading(data._asdict())), own_settings(solver, solver_args)
    if warm_start is not None and not (warm_start.usable and warm_start.count == batch.count):
        warm_start = None
    search = _Search(batch, data, options, warm_start, named=solver is not None)
    if own is None:
        attempts = plan(structure, solver, solver_args, options.polish)
        pending = search.resolve()
    else:
        pending = search.solve(own)
        attempts = plan(structure, solver, solver_args, options.polish) if pending else []
    if not keep_going and batch.errors and not batch.errors.keys() <= set(pending):
        for i in pending:  # the call fails whatever becomes of them
            batch.errors.pop(i, None)
        batch.raise_first()
    for attempt in attempts:
        if pending:
            pending = search.attempt(attempt, pending)
    if own is None and options.data_precision and not callable(solver):
        search.solve_within_rounding(pending)
    if not keep_going:
        batch.raise_first()
    return batch


class _Search:
    """Fills a batch. Each step returns the items that still have a rough point or none, and may get a better one."""

    def __init__(self, batch: Batch, data: Data, options: Options, previous: Batch | None, named: bool) -> None:
        self.batch, self.data, self.options, self.previous, self.named = batch, data, options, previous, named
        self.starts: dict[int, Start] = {}
        self.tried: set[int] = set()  # in vain by dOPT's own solver

    def solve(self, settings: dict[str, Any]) -> list[int]:
        """Run dOPT's own solver on every item, from the warm start if that matches."""
        batch, options = self.batch, self.options._replace(**settings) if settings else self.options
        if self.previous is None:
            batch.solve(self.data, options)
        else:
            batch.solve(self.data, options._replace(warm_start=address(self.previous.handles)))
            if refused := self._refused():
                self.previous, refusal, cold = None, batch.errors[refused[0]], self._new(refused)
                cold.solve(self._data(refused), options)
                batch.unmatched = None if isinstance(cold.errors.get(0), InputError) else refusal
                for place, i in enumerate(refused):
                    batch.adopt(i, cold, place)
        if not batch.errors and not batch.warnings:
            return []
        reports = {i: batch.report(i) for i in batch.warnings}
        self.tried = {i for i, report in reports.items() if "rough" in report.warnings and not report._stopped}
        # Where one item fits, it is the batch that is too large, and no other solver would make it smaller.
        final = InputError | NoCentralPoint | MemoryError if batch.handles.any() else InputError | NoCentralPoint
        self.tried |= {i for i, error in batch.errors.items() if not (isinstance(error, final) or _is_proof(error))}
        return sorted(self.tried)

    def resolve(self) -> list[int]:
        """Re-solve from the warm start, and check the rest, since outside solvers hang or crash on invalid data."""
        batch, pending = self.batch, list(range(self.batch.count))
        if self.previous is not None:
            batch.resolve(self.previous.handles, self.data, self.options)
            if refused := self._refused():
                batch.unmatched = batch.errors[refused[0]]
            pending = sorted(batch.errors)
            batch.errors.clear()
            if pending and batch.unmatched is None:
                x, y, s, _ = self.previous.solution
                self.starts = {i: (x[i], y[i], s[i]) for i in pending if i not in self.previous.errors}
        if pending:
            checked = self._new(pending)
            checked.check(self._data(pending), self.options)
            batch.errors = {pending[place]: error for place, error in checked.errors.items()}
        return [i for i in pending if i not in batch.errors]

    def attempt(self, attempt: Attempt, pending: list[int]) -> list[int]:
        """Run an outside solver, and keep what is better."""
        outcomes = run_items(attempt, self.batch.structure, self.data, pending, self.starts)
        results = dict(zip(pending, outcomes, strict=True))
        answers = {i: result for i, result in results.items() if isinstance(result, Answer)}
        failures = {i: result for i, result in results.items() if isinstance(result, Exception)}
        claims = {
            i: error for i, error in failures.items() if isinstance(error, SolverError) and error.status != "failed"
        }
        poor = [i for i, result in results.items() if result is None]
        poor += self._reduce(attempt, answers) + self._verify(attempt, claims)
        for i in failures.keys() - claims.keys():
            self._fail(i, failures[i])
            poor.append(i)
        return sorted(poor)

    def solve_within_rounding(self, pending: list[int]) -> None:
        """Give dOPT's own solver the items on which another failed, since only it knows how exact the data are.

        Float32 data often miss feasibility by their rounding, which makes other solvers diverge or give up.
        """
        if failed := [i for i in pending if isinstance(self.batch.errors.get(i), SolverError)]:
            found = self._new(failed)
            found.solve(self._data(failed), self.options)
            for place, i in enumerate(failed):
                if found.handles[place] and place not in found.warnings:
                    self.batch.adopt(i, found, place)

    def _reduce(self, attempt: Attempt, answers: dict[int, Answer]) -> list[int]:
        options, poor = self.options, []
        if attempt.trusted and not options.tolerance:
            options = options._replace(tolerance=math.inf)
        as_it_is = options._replace(polish=False, tolerance=math.inf)
        groups: dict[tuple[bool, bool], list[int]] = {}  # of items that one call can reduce
        for i, answer in answers.items():
            groups.setdefault((answer.y is None, answer.stopped and attempt.limited), []).append(i)
        for (_, stopped), group in groups.items():
            x, y, s = map(_stack, zip(*(answers[i][:3] for i in group), strict=True))
            failed_from = None if self.previous is None else self.previous.handles[group]
            found, own = self._new(group), as_it_is if stopped and not options.smoothing else options
            found.fill(self._data(group), x, y, s, own._replace(warm_start=address(failed_from)))
            found.source = [attempt.name] * len(group)
            self.batch.stopped.update(group if stopped else ())
            for place, i in enumerate(group):
                if not self._keep(i, found, place, answers[i]):
                    poor.append(i)
                    self.starts[i] = answers[i][:3]
                if stopped and not own.polish and self.batch.handles[i]:
                    self.batch.warnings.setdefault(i, warning_text(WARN_ROUGH))
            found.close()
        return poor

    def _keep(self, i: int, found: Batch, place: int, answer: Answer) -> bool:
        """Take a new reduction if it beats what the item has, and say whether the item is settled."""
        batch, error = self.batch, found.errors.get(place)
        if isinstance(error, InputError):
            # A solver may have run far along a ray, and taken that for a solution.
            checked = Batch(batch.structure, 1)
            checked.check(self.data.take(i), self.options, *self._rays(Certificate(answer.x, None)))
            if _is_proof(checked.errors.get(0)):
                batch.adopt(i, checked, 0)
                return True
        report = found.report(place) if place in found.warnings else None
        rough = report is not None and "rough" in report.warnings
        settled = isinstance(error, MemoryError | NoCentralPoint) or not (error or rough)
        if rough and answer.doubt:
            error = SolverError(answer.doubt)
        if error is not None:
            self._fail(i, error)
        elif report is None or not batch.handles[i] or report.kkt_residual < batch.report(i).kkt_residual:
            batch.adopt(i, found, place)
        return settled

    def _verify(self, attempt: Attempt, claims: dict[int, SolverError]) -> list[int]:
        """Pass on a claim that an item has no solution only with a certificate: the solver's own, or else dOPT's."""
        batch, unproven = self.batch, []
        for i, claim in claims.items():
            checked = Batch(batch.structure, 1)
            if claim.certificate is not None:
                checked.check(self.data.take(i), self.options, *self._rays(claim.certificate))
            if not _is_proof(checked.errors.get(0)) and i not in self.tried:
                checked = Batch(batch.structure, 1)
                checked.solve(self.data.take(i), self.options)
            proof = checked.errors.get(0)
            solved = checked.handles[0] != 0 and not checked.warnings
            if isinstance(proof, SolverError) and _is_proof(proof):
                proof.args = claim.args if proof.status == claim.status else proof.args
                batch.adopt(i, checked, 0)  # a certificate outweighs a rough point
            elif solved and not self.named:
                batch.adopt(i, checked, 0)
            else:
                reason = "dOPT's own solver solves it; pass solver=None" if solved else "no certificate bears that out"
                self._fail(i, SolverError(f"solver {attempt.name} calls the problem {claim.status}, but {reason}"))
                self.tried.update(() if solved else (i,))
                unproven.append(i)
        return unproven

    def _rays(self, claim: Certificate) -> list[Array | None]:
        """Return those of a claim's rays that are fit to be checked."""
        sizes = self.batch.structure.n, self.batch.structure.m
        rays = [None if ray is None else np.ascontiguousarray(ray, np.float64) for ray in claim]
        return [
            ray if ray is not None and ray.shape == (size,) else None for ray, size in zip(rays, sizes, strict=False)
        ]

    def _fail(self, i: int, error: Exception) -> None:
        """Record an error, unless the item has a point. An earlier one says more than that a fallback would not fit."""
        if not self.batch.handles[i] and not (isinstance(error, MemoryError) and i in self.batch.errors):
            self.batch.errors[i] = error

    def _refused(self) -> list[int]:
        return [i for i, error in self.batch.errors.items() if isinstance(error, InputError)]

    def _new(self, items: list[int]) -> Batch:
        return Batch(self.batch.structure, len(items))

    def _data(self, items: list[int]) -> Data:
        return self.data if len(items) == self.batch.count else self.data.take(items)


def _is_proof(error: Exception | None) -> bool:
    return isinstance(error, SolverError) and error.certificate is not None


def _stack(parts: tuple[Any, ...]) -> Any:
    return None if any(part is None for part in parts) else np.array(parts)

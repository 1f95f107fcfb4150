"""Solves a batch: by dOPT's own solver or by re-solving, and by outside solvers where those fail or one is named."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ._arrays import Array, address, leading
from ._batch import Batch
from ._call import Options
from ._errors import Certificate, InputError, SolverError
from ._library import WARN_ROUGH, warning_text
from ._solvers import Answer, Attempt, Choice, Start
from ._solvers._run import run_items
from ._solvers._search import OWN, Search, Step
from ._structure import Data, Structure

_POLISHED = Options(polish=True)
_NO_POINT = SolverError("the attempt gave no point that solves the problem")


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
    batch, choice = Batch(structure, leading(data._asdict())), Choice(solver, solver_args)
    if warm_start is not None and not (warm_start.usable and warm_start.count == batch.count):
        warm_start = None
    if choice.own is None:
        _resolve(batch, data, options, warm_start)
    else:
        _solve(batch, data, options._replace(**choice.own) if choice.own else options, warm_start)
    if batch.errors or batch.warnings:
        search = choice.search(structure, batch.count, options)
        fallback = Fallback(batch, data, options, choice, search, warm_start if batch.unmatched is None else None)
        fallback.record_first_outcomes()
        step = search.advance()
        if not keep_going and (lost := search.lost()):  # the call fails whatever becomes of the rest
            batch.errors = {lost[0]: batch.errors[lost[0]]}
        else:
            fallback.run(step)
    if not keep_going:
        batch.raise_first()
    return batch


def _solve(batch: Batch, data: Data, options: Options, previous: Batch | None) -> None:
    """Run dOPT's own solver on every item, from the warm start if that matches."""
    batch.solve(data, options if previous is None else options._replace(warm_start=address(previous.handles)))
    if previous is not None and (refused := _refused(batch)):
        refusal, cold = batch.errors[refused[0]], Batch(batch.structure, len(refused))
        cold.solve(data.take(refused), options)
        batch.unmatched = None if isinstance(cold.errors.get(0), InputError) else refusal
        for place, i in enumerate(refused):
            batch.adopt(i, cold, place)


def _resolve(batch: Batch, data: Data, options: Options, previous: Batch | None) -> None:
    """Re-solve from the warm start, and check the rest, since outside solvers hang or crash on invalid data."""
    pending = list(range(batch.count))
    if previous is not None:
        batch.resolve(previous.handles, data, options)
        if refused := _refused(batch):
            batch.unmatched = batch.errors[refused[0]]
        pending = sorted(batch.errors)
    if pending:
        checked = Batch(batch.structure, len(pending))
        checked.check(data if len(pending) == batch.count else data.take(pending), options)
        batch.errors = {i: checked.errors.get(place, _NO_POINT) for place, i in enumerate(pending)}


def _refused(batch: Batch) -> list[int]:
    return [i for i, error in batch.errors.items() if isinstance(error, InputError)]


class Fallback:
    """Runs the attempts that the library asks for, and keeps each item's best outcome in a batch."""

    def __init__(
        self, batch: Batch, data: Data, options: Options, choice: Choice, search: Search, previous: Batch | None = None
    ) -> None:
        self.batch, self.data, self.options, self.previous = batch, data, options, previous
        self.choice, self.search = choice, search
        self.starts: dict[int, Start] = {}
        self.residuals: dict[int, float] = {}
        """Those of the rough points that items have, in the batch or elsewhere."""

    def record_first_outcomes(self) -> None:
        """Tell the search what the library made of the batch."""
        batch, previous = self.batch, self.previous
        for i in batch.warnings:
            report = batch.report(i)
            self.residuals[i] = report.kkt_residual
            self.search.record(i, None, "rough" in report.warnings, report._stopped)
        for i, error in batch.errors.items():
            self.search.record(i, error)
        pending = [i for i, error in batch.errors.items() if error is _NO_POINT]
        batch.errors = {i: error for i, error in batch.errors.items() if error is not _NO_POINT}
        if pending and previous is not None:
            x, y, s, _ = previous.solution
            self.starts = {i: (x[i], y[i], s[i]) for i in pending if i not in previous.errors}

    def run(self, step: Step | None) -> None:
        """Take this step of the search, and all that follow."""
        while step is not None:
            for i in step.items:
                self.search.record(i, _NO_POINT)
            if step.solver == OWN:
                self._solve_in_core(step.items)
            else:
                self._solve_outside(step)
            step = self.search.advance()

    def _solve_outside(self, step: Step) -> None:
        attempt = self.choice.attempt(step)
        outcomes = run_items(attempt, self.batch.structure, self.data, step.items, self.starts)
        results = dict(zip(step.items, outcomes, strict=True))
        self._reduce(attempt, {i: result for i, result in results.items() if isinstance(result, Answer)})
        for i, result in results.items():
            if isinstance(result, SolverError) and result.status != "failed":
                self._verify(attempt, i, result)
            elif isinstance(result, Exception):
                self._fail(i, result)
            if isinstance(result, MemoryError):
                self.search.rule_out(i, step.solver)

    def _solve_in_core(self, items: list[int]) -> None:
        found = self._new(items)
        found.solve(self._data(items), self.options)
        for place, i in enumerate(items):
            if found.handles[place] and place not in found.warnings:
                self._adopt(i, found, place)

    def _reduce(self, attempt: Attempt, answers: dict[int, Answer]) -> None:
        options = self.options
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
                self.starts[i] = answers[i][:3]
                self._keep(i, found, place, answers[i])
                if stopped and not own.polish and self.batch.handles[i]:
                    self.batch.warnings.setdefault(i, warning_text(WARN_ROUGH))
                if stopped and self.batch.handles[i]:
                    self.search.record(i, None, rough=True, stopped=True)
            found.close()

    def _keep(self, i: int, found: Batch, place: int, answer: Answer) -> None:
        """Take a new reduction if it beats what the item has."""
        error = found.errors.get(place)
        if isinstance(error, InputError):
            # A solver may have run far along a ray, and taken that for a solution.
            checked = self._new([i])
            checked.check(self.data.take(i), self.options, *self._rays(Certificate(answer.x, None)))
            if _is_proof(checked.errors.get(0)):
                self._adopt(i, checked, 0)
            else:
                self._fail(i, error)
        elif error is not None:
            self._fail(i, error)
            self.search.record(i, error)
        elif place not in found.warnings or "rough" not in (report := found.report(place)).warnings:
            self._adopt(i, found, place)
        elif answer.doubt:
            self._fail(i, SolverError(answer.doubt))
        elif i not in self.residuals or report.kkt_residual < self.residuals[i]:
            self.residuals[i] = report.kkt_residual
            self._adopt(i, found, place, rough=True)

    def _verify(self, attempt: Attempt, i: int, claim: SolverError) -> None:
        """Pass on a claim that an item has no solution only with a certificate: the solver's own, or else dOPT's."""
        checked = self._new([i])
        if claim.certificate is not None:
            checked.check(self.data.take(i), self.options, *self._rays(claim.certificate))
        if not _is_proof(checked.errors.get(0)) and self.choice.own is None and self.search.allows(i, OWN):
            checked = self._new([i])
            checked.solve(self.data.take(i), self.options)
        proof = checked.errors.get(0)
        solved = checked.handles[0] != 0 and not checked.warnings
        if isinstance(proof, SolverError) and _is_proof(proof):
            proof.args = claim.args if proof.status == claim.status else proof.args
            self._adopt(i, checked, 0)  # a certificate outweighs a rough point
        elif solved and self.choice.solver is None:
            self._adopt(i, checked, 0)
        else:
            reason = "dOPT's own solver solves it; pass solver=None" if solved else "no certificate bears that out"
            self._fail(i, SolverError(f"solver {attempt.name} calls the problem {claim.status}, but {reason}"))
            if not solved:
                self.search.rule_out(i, OWN)

    def _adopt(self, i: int, found: Batch, place: int, rough: bool = False) -> None:
        self.batch.adopt(i, found, place)
        self.search.record(i, self.batch.errors.get(i), rough)

    def _rays(self, claim: Certificate) -> list[Array | None]:
        """Return those of a claim's rays that are fit to be checked."""
        sizes = self.batch.structure.n, self.batch.structure.m
        rays = [None if ray is None else np.ascontiguousarray(ray, np.float64) for ray in claim]
        return [
            ray if ray is not None and ray.shape == (size,) else None for ray, size in zip(rays, sizes, strict=False)
        ]

    def _fail(self, i: int, error: Exception) -> None:
        """Record an error, unless the item has a point. An earlier one says more than that a fallback would not fit."""
        if i not in self.residuals and not (isinstance(error, MemoryError) and i in self.batch.errors):
            self.batch.errors[i] = error

    def _new(self, items: list[int]) -> Batch:
        return Batch(self.batch.structure, len(items))

    def _data(self, items: list[int]) -> Data:
        return self.data if len(items) == self.batch.count else self.data.take(items)


def _is_proof(error: Exception | None) -> bool:
    return isinstance(error, SolverError) and error.certificate is not None


def _stack(parts: tuple[Any, ...]) -> Any:
    return None if any(part is None for part in parts) else np.array(parts)

"""Polishes and reduces a batch of points, which the search found or the caller gave."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dopt import _library as C
from dopt._arrays import Array, address
from dopt._batch import Batch
from dopt._call import Options
from dopt._nonlinear.queries import Dialogue, Items
from dopt._nonlinear.sparsity import Evaluator
from dopt._structure import Data, Structure

# Each polish solves the local model at the last point, which is a step of sequential quadratic programming.
_MOST_STEPS = 8
# As powers of the unit roundoff: the relative step after which the model is as good as that at the solution,
# and the step above which a point is rough.
_NEGLIGIBLE, _ROUGH = 0.6, 0.4
# A step that is this share of the one before shows the convergence of Newton's method at a regular solution.
_SUPERLINEAR = 1e-2
# The multiples of its largest entry that are added in turn to the diagonal of a Hessian that is refused.
_SHIFTS = (0, 1e-3, 1e-2, 1e-1, 1, 1e1, 1e2, 1e4)

_UNSETTLED = (
    "Newton's method does not settle at this point, so it solves the problem only roughly, and its derivatives are "
    "rough too. The minimum may be degenerate or not attained, or the functions may not be twice differentiable there"
)
_DOUBTFUL = (
    "the Hessian could not be confirmed to be positive along the active constraints, so the derivatives are those "
    "of a shifted one and may be rough. The minimum may be degenerate, or the variables may differ much in scale"
)


def recover_multipliers(evaluator: Evaluator, points: Array, options: Options) -> Dialogue[Batch]:
    """Sets the y of every point, and returns the batch that has the errors of those that are no solutions.

    The first derivatives determine y. Until it is known, any strictly convex model with them serves.
    """
    items, n = np.arange(len(points)), evaluator.sparsity.structure.n
    points[:, n:] = 0
    data = yield from _local_models(evaluator, items, points)
    sparsity, z = evaluator.sparsity, points[:, :n]
    assert data.P is not None
    curvature = _largest(data.P) + _largest(data.c) / np.where(z.any(axis=1), _largest(z), 1)
    hessian = np.zeros_like(data.P)
    hessian[:, sparsity.diagonal] = np.nan_to_num(np.where(curvature == 0, 1, curvature), nan=1, posinf=1)[:, None]
    batch = _reduce(sparsity.structure, data._replace(P=hessian), z, None, options)
    points[:, n:] = np.nan_to_num(batch.solution.y)
    return batch


def settle(evaluator: Evaluator, points: Array, items: Items, as_they_are: Items, options: Options) -> Dialogue[Batch]:
    """Moves the points of the items to their solutions, and returns the reductions there.

    The items `as_they_are` are neither moved nor judged. The rest of the batch stays empty.
    """
    while True:  # until all the items have been reduced on one pattern
        sparsity = evaluator.sparsity
        batch = Batch(sparsity.structure, len(points))
        yield from _polish(evaluator, batch, points, items, options)
        # The search has found the inertia of a minimum, so a point that the library refuses is doubtful but not lost.
        doubtful = np.array(sorted(batch.errors) if options.tolerance == math.inf else [], np.int64)
        yield from _keep(evaluator, batch, points, np.concatenate([as_they_are, doubtful]), options)
        for i in set(doubtful.tolist()) - batch.errors.keys():
            batch.warnings[i] = _DOUBTFUL
            batch.stopped.add(i)
        if evaluator.sparsity is sparsity:
            return batch


def _polish(evaluator: Evaluator, batch: Batch, points: Array, items: Items, options: Options) -> Dialogue[None]:
    structure, n = batch.structure, batch.structure.n
    negligible, large = evaluator.precision**_NEGLIGIBLE, evaluator.precision**_ROUGH
    before, moved_far = np.full(len(items), math.inf), np.ones(len(items), bool)
    for count in range(1, _MOST_STEPS + 1):
        if not len(items):
            return
        at = points[items]
        data = yield from _local_models(evaluator, items, at)
        if evaluator.sparsity.structure is not structure:
            return
        found = _reduce(structure, data, at[:, :n], at[:, n:], options)
        z, y, _, _ = found.solution
        solved = ~np.isnan(z[:, 0])
        points[items[solved]] = np.hstack([z, y])[solved]
        # A step may land on the edge of the functions' domain. The reduction before it then stands,
        # unless the step was large and the points are still to be judged.
        is_replaced = solved | moved_far & (count == 1 or options.tolerance < math.inf)
        _adopt(batch, items, found, is_replaced)
        if not options.polish:
            return

        changes = np.stack([_largest(z - at[:, :n]), _largest(y - at[:, n:])])
        sizes = np.stack([_largest(z), _largest(y)])
        steps = changes / np.maximum(1, sizes)
        step, moved_far = steps.max(axis=0), np.where(is_replaced, steps[0] > large, moved_far)
        # Where z or y is zero, a step is never small beside it, but it soon is beside the one before.
        is_settled = (changes <= negligible * sizes).all(axis=0)
        if count > 1:
            is_settled |= step <= np.minimum(negligible, _SUPERLINEAR * before)
        goes_on = ~is_settled & (step < before)
        for i in items[np.where(goes_on, count == _MOST_STEPS, moved_far)].tolist():
            batch.warnings[i] = _UNSETTLED
            batch.stopped.add(i)  # which makes its report say "rough"
        items, before, moved_far = items[goes_on], step[goes_on], moved_far[goes_on]


def _keep(evaluator: Evaluator, batch: Batch, points: Array, items: Items, options: Options) -> Dialogue[None]:
    """Reduces points as they are. One that a limit has stopped may be far from a minimum, and its model need not
    be convex along the constraints. Its Hessian is then shifted, unless the reductions are lazy."""
    if not len(items):
        return
    n, options = batch.structure.n, options._replace(polish=False, tolerance=math.inf)
    data = yield from _local_models(evaluator, items, points[items])
    if evaluator.sparsity.structure is not batch.structure:
        return
    for shift in _SHIFTS:
        assert data.P is not None
        hessian = data.P.copy()
        hessian[:, evaluator.sparsity.diagonal] += shift * np.nan_to_num(_largest(hessian))[:, None]
        found = _reduce(batch.structure, data._replace(P=hessian), points[items, :n], points[items, n:], options)
        failed = sorted(found.errors)
        _adopt(batch, items, found, np.ones(len(items)))
        if not failed:
            return
        items, data = items[failed], data.take(failed)


def _adopt(batch: Batch, items: Items, found: Batch, chosen: Any) -> None:
    for place in np.flatnonzero(chosen).tolist():
        batch.adopt(int(items[place]), found, place)
    found.close()


def _local_models(evaluator: Evaluator, items: Items, points: Array) -> Dialogue[Data]:
    """The Jacobians, the constraints, the objective's gradients ∇L + Jᵀy, and the Hessians."""
    _, data = yield from evaluator.evaluate(items, points, np.ones(len(items)), np.zeros(points.shape[1]))
    structure = evaluator.sparsity.structure
    (rows, columns), gradient, y = structure.A.entries(), data.c.copy(), points[:, structure.n :]
    if len(rows):
        starts = np.flatnonzero(np.diff(columns, prepend=-1))
        with np.errstate(invalid="ignore", over="ignore"):  # the library says what is not finite
            gradient[:, columns[starts]] += np.add.reduceat(data.A * y[:, rows], starts, axis=1)
    return data._replace(c=gradient)


def _reduce(structure: Structure, data: Data, z: Array, y: Array | None, options: Options) -> Batch:
    batch, z, y = Batch(structure, len(z)), np.ascontiguousarray(z), None if y is None else np.ascontiguousarray(y)
    arguments = batch.count, structure.problem(data), address(z), address(y)
    batch._create(C.library().dopt_private_nonlinear_reduce, arguments, data, options)
    return batch


def _largest(rows: Array) -> Array:
    sizes: Array = np.abs(rows).max(axis=1, initial=0)
    return sizes

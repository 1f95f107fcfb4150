"""The two layers, less what each framework adds."""

from __future__ import annotations

import abc
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import scipy.sparse as sp

from dopt._errors import InputError
from dopt._layers.call import Request
from dopt._layers.conic import Entries, check_outputs, check_rows, conic_program, scipy_values
from dopt._layers.interface import Interface
from dopt._layers.settings import RELAXATION, Settings
from dopt._lpgd import LPGD_MODES

if TYPE_CHECKING:
    from dopt import Report

Solver = str | Callable[..., Any] | None


class Layer(abc.ABC):
    """What a framework supplies to a layer."""

    _settings: Settings
    _interface: Interface  # of a layer that has only one

    @property
    def reports(self) -> list[Report | None]:
        """A report for each item of the last call; None for an item that failed."""
        return self._settings.reports()

    @abc.abstractmethod
    def _array(self, value: Any, name: str) -> Any:
        """The value as one of the framework's dense arrays."""

    @abc.abstractmethod
    def _constant(self, array: Any) -> Any:
        """The array, cut off from differentiation."""

    @abc.abstractmethod
    def _sparse(self, value: Any, name: str) -> tuple[Entries, Any] | None:
        """The entries and values of one of the framework's sparse matrices, or else None."""

    @abc.abstractmethod
    def _smoothing(self, value: Any) -> Any:
        """The argument `smoothing` as a float, or as a scalar array if it is traced."""

    @abc.abstractmethod
    def _evaluate(self, values: Sequence[Any], request: Request, smoothing: Any, *forms: Any) -> tuple[Any, ...]:
        """The layer's results and, if it is asked for them, the statuses. `forms` go to `Settings.select`."""

    @abc.abstractmethod
    def _choose(self, values: Sequence[Any], keep_going: bool) -> tuple[Any, Any]:
        """`Integers.choose`, on the framework's arrays."""

    def _request(
        self,
        solver_args: Mapping[str, Any] | None,
        warm_start: bool,
        return_status: bool,
        smoothing: Any,
        straight_through: bool | None,
    ) -> tuple[Request, Any]:
        """A call's options, with the layer's own for those that it leaves out, and the amount of smoothing."""
        settings = self._settings
        through = settings.straight_through if straight_through is None else straight_through
        if through and smoothing is None and settings.smoothing is None:
            raise InputError(
                "straight_through=True returns the smoothed derivative, so it needs smoothing; "
                "pass a number in the objective's units, such as smoothing=0.01"
            )
        amount = settings.smoothing or 0.0 if smoothing is None else self._smoothing(smoothing)
        smoothed = True
        if isinstance(amount, float) and amount == 0:  # a branch, so that PyTorch's compiler settles the question
            smoothed = False
        return Request(solver_args, bool(warm_start), bool(return_status), smoothed, bool(through)), amount


class CvxpyLayer(Layer):
    """The solution of a CVXPY problem, as a differentiable function of its parameters."""

    def __init__(
        self,
        problem: Any,
        parameters: Sequence[Any],
        variables: Sequence[Any],
        solver: Solver = None,
        gp: bool = False,
        verbose: bool = False,
        canon_backend: str | None = None,
        solver_args: Mapping[str, Any] | None = None,
        *,
        polish: bool = True,
        smoothing: float | None = None,
        straight_through: bool = False,
        relax: Any = False,
    ) -> None:
        """Canonicalises the problem, once.

        Args:
            problem: A problem that follows CVXPY's DCP rules.
            parameters: The parameters whose values the layer takes, in that order. Any other needs a
                value now, and is that constant from then on.
            variables: What the layer returns: variables, a constraint's `dual_variables[i]`, or
                `problem.objective` for the optimal value.
            solver: The name of any solver that CVXPY has, or a callable as in `dopt.solve`.
                None tries dOPT's own, and then Clarabel and SCS on any item that it cannot solve.
            gp: Whether it is a geometric program.
            verbose: Whether CVXPY and the solver print their progress.
            canon_backend: CVXPY's argument of that name.
            solver_args: The solver's options. A call's own are added to them.
            polish: Whether Newton steps refine the solver's point.
            smoothing: A number μ > 0 in the objective's units. The layer then returns the point on the central
                path at μ, which is smooth in the parameters even where the solution jumps or has a kink.
            straight_through: Return the exact solution, but with the derivative of the smoothed one.
            relax: True, or a list of constraints. Where an item is infeasible, these are shifted by the least amount
                that makes it feasible. The layer then also returns that amount, after the variables.
        """
        from dopt._cvxpy.canonical import canonicalise

        super().__init__()
        self._settings = Settings(
            solver, solver_args, polish=polish, verbose=verbose, smoothing=smoothing, straight_through=straight_through
        )
        args = self._settings.solver.args
        canonical = canonicalise(
            problem,
            parameters,
            variables,
            gp=gp,
            # LPGD's proximal term takes in the auxiliary variables, so they must be those of cvxpylayers.
            quadratic=args.get("use_quad_obj", args.get("mode") not in LPGD_MODES),
            verbose=verbose,
            canon_backend=canon_backend,
            relax=relax,
        )
        self._settings.use(*canonical)
        self._interface = canonical.interface if canonical.relaxations is None else canonical.relaxations.plain[0]

    def _solve(
        self,
        *values: Any,
        solver_args: Mapping[str, Any] | None = None,
        warm_start: bool = False,
        return_status: bool = False,
        smoothing: Any = None,
        straight_through: bool | None = None,
    ) -> tuple[Any, ...]:
        """Solves the problem, or a batch of them, and returns the variables.

        Args:
            values: One for each parameter: of its shape, after any batch axes, which broadcast.
            solver_args: Options for the solver, over those of the layer.
            warm_start: Start each item from its solution in the last call.
            return_status: Go on when an item has no solution, and return one more array, of
                statuses. Such an item has a negative status, zero outputs and zero gradients.
            smoothing: In the place of the layer's, for this call. 0 asks for the exact solution.
            straight_through: Likewise.
        """
        interface = self._interface
        interface.check_count(values)
        pairs = zip(values, interface.arguments, strict=True)
        arrays = [self._array(value, argument.name) for value, argument in pairs]
        request, amount = self._request(solver_args, warm_start, return_status, smoothing, straight_through)
        if self._settings.integers is not None:
            return self._solve_with_integers(arrays, request, amount)
        return self._evaluate(arrays, request, amount)

    def _solve_with_integers(self, arrays: Sequence[Any], request: Request, smoothing: Any) -> tuple[Any, ...]:
        if request.solver_args is not None:
            raise InputError("the problem has integer variables, so give solver_args to the layer and not to a call")
        if request.smoothed and not request.straight_through:
            raise InputError(
                "a smoothed solution would not be whole in the integer variables; add straight_through=True "
                "to get the exact solution with the derivative of the smoothed relaxation"
            )
        constants = [self._constant(array) for array in arrays]
        integers, searched = self._choose(constants, request.return_status)
        exact = Request(None, request.warm_start, request.return_status)
        results = list(self._evaluate([*(constants if request.smoothed else arrays), integers], exact, 0.0))
        status = results.pop() if request.return_status else None
        if request.smoothed:
            relaxed = self._evaluate(arrays, request, smoothing, None, None, RELAXATION)
            results = [one + (other - self._constant(other)) for one, other in zip(results, relaxed, strict=False)]
        if status is None:
            return tuple(results)
        results = [one * (searched >= 0)[(..., *[None] * (one.ndim - searched.ndim))] for one in results]
        return *results, status + (searched - status) * ((searched < 0) | (status == 0))


class ConicLayer(Layer):
    """The solution of a conic program, as a differentiable function of A, b, c and P."""

    def __init__(
        self,
        cones: Mapping[str, Any],
        *,
        outputs: Sequence[str] = ("x", "y", "s"),
        solver: Solver = None,
        solver_args: Mapping[str, Any] | None = None,
        polish: bool = True,
        smoothing: float | None = None,
        straight_through: bool = False,
        relax: Any = False,
    ) -> None:
        """The problem is: minimize ½xᵀPx + cᵀx subject to Ax + s = b, s ∈ K.

        Args:
            cones: K, as in `dopt.solve`.
            outputs: What the layer returns, from "x", "y", "s" and "value".
            solver: As in `dopt.solve`.
            solver_args: The solver's options. A call's own are added to them.
            polish: Whether Newton steps refine the point, also one found elsewhere.
            smoothing: As for CvxpyLayer.
            straight_through: As for CvxpyLayer.
            relax: As for CvxpyLayer, with the numbers of rows in the place of constraints.
        """
        super().__init__()
        if not isinstance(cones, Mapping):
            raise InputError(f"cones must be a dictionary such as {{'l': 3}}, not {cones!r}")
        self._settings = Settings(
            solver, solver_args, polish=polish, smoothing=smoothing, straight_through=straight_through
        )
        self._settings.build = functools.partial(
            conic_program, dict(cones), check_outputs(outputs), relax=check_rows(relax)
        )

    def _solve(
        self,
        A: Any,
        b: Any,
        c: Any,
        P: Any = None,
        *,
        solution: Sequence[Any] | None = None,
        solver_args: Mapping[str, Any] | None = None,
        warm_start: bool = False,
        return_status: bool = False,
        smoothing: Any = None,
        straight_through: bool | None = None,
    ) -> tuple[Any, ...]:
        """Solves the problem, or a batch of them.

        Args:
            A: Dense, sparse, or a pair (pattern, values) of a SciPy sparse matrix and the values
                that replace its `data`. Dense arrays and values may have batch axes.
            b: A vector, or a batch of them.
            c: Likewise.
            P: As A; None for a linear objective.
            solution: (x,), (x, y) or (x, y, s) from elsewhere; no solver is then called.
            solver_args: As for CvxpyLayer.
            warm_start: As for CvxpyLayer.
            return_status: As for CvxpyLayer.
            smoothing: As for CvxpyLayer.
            straight_through: As for CvxpyLayer.
        """
        on_A, in_A = self._matrix(A, "A")
        on_P, values, point = None, [in_A], ""
        if P is not None:
            on_P, in_P = self._matrix(P, "P")
            values.append(in_P)
        values += [self._array(b, "b"), self._array(c, "c")]
        if solution is not None:
            if not (isinstance(solution, (tuple, list)) and 1 <= len(solution) <= 3 and solution[0] is not None):
                raise InputError("solution must be a tuple: (x,), (x, y) or (x, y, s)")
            for name, part in zip("xys", solution, strict=False):
                if part is not None:
                    point += name
                    values.append(self._constant(self._array(part, f"the solution's {name}")))
        request, amount = self._request(solver_args, warm_start, return_status, smoothing, straight_through)
        return self._evaluate(values, request, amount, on_A, on_P, point)

    def _matrix(self, matrix: Any, name: str) -> tuple[Any, Any]:
        """A matrix's form, as `Entries.of` takes it, and its values."""
        if isinstance(matrix, tuple) and len(matrix) == 2 and sp.issparse(matrix[0]):
            return matrix[0], self._array(matrix[1], name)
        if sp.issparse(matrix):
            return matrix, self._array(scipy_values(matrix), name)
        own = self._sparse(matrix, name)
        if own is not None:
            return own[0], self._array(own[1], name)
        values = self._array(matrix, name)
        return tuple(values.shape)[-2:], values

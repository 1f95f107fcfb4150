"""The two layers, less what each framework adds."""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import scipy.sparse as sp

from dopt._errors import InputError
from dopt._layers.call import Call, Settings
from dopt._layers.conic import Entries, check_outputs, conic_interface, scipy_entries
from dopt._layers.interface import Interface
from dopt._lpgd import LPGD_MODES

if TYPE_CHECKING:
    from dopt import Report

Solver = str | Callable[..., Any] | None


class Layer(abc.ABC):
    """What a framework supplies to a layer."""

    _settings: Settings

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
    def _evaluate(self, interface: Interface, values: Sequence[Any], call: Call) -> tuple[Any, ...]:
        """The interface's results and, if the call goes on after failures, the statuses."""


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
    ) -> None:
        """Canonicalises the problem, once.

        Args:
            problem: A problem that follows CVXPY's DPP rules.
            parameters: The parameters whose values the layer takes, in that order. Any other needs a
                value now, and is that constant from then on.
            variables: What the layer returns: variables, a constraint's `dual_variables[i]`, or
                `problem.objective` for the optimal value.
            solver: The name of any solver that CVXPY has, or a callable as in `dopt.solve`.
                None picks one by the problem.
            gp: Whether it is a geometric program.
            verbose: Whether CVXPY and the solver print their progress.
            canon_backend: CVXPY's argument of that name.
            solver_args: The solver's options. A call's own are added to them.
            polish: Whether Newton steps refine the solver's point.
        """
        from dopt._cvxpy.canonical import canonicalise

        super().__init__()
        self._settings = Settings(solver, solver_args, polish=polish, verbose=verbose)
        self._interface = canonicalise(
            problem,
            parameters,
            variables,
            gp=gp,
            # LPGD's proximal term takes in the auxiliary variables, so they must be those of cvxpylayers.
            quadratic=self._settings.args.get("use_quad_obj", self._settings.args.get("mode") not in LPGD_MODES),
            verbose=verbose,
            canon_backend=canon_backend,
        )

    def _solve(
        self,
        *values: Any,
        solver_args: Mapping[str, Any] | None = None,
        warm_start: bool = False,
        return_status: bool = False,
    ) -> tuple[Any, ...]:
        """Solves the problem, or a batch of them, and returns the variables.

        Args:
            values: One for each parameter: of its shape, or with one more leading axis.
            solver_args: Options for the solver, over those of the layer.
            warm_start: Start Newton's method from the last call's solutions, and call the solver
                only for the items where that fails.
            return_status: Go on when an item has no solution, and return one more array, of
                statuses. Such an item has a negative status, zero outputs and zero gradients.
        """
        interface = self._interface
        interface.check_count(values)
        pairs = zip(values, interface.arguments, strict=True)
        arrays = [self._array(value, argument.name) for value, argument in pairs]
        call = Call(interface.program, self._settings, solver_args, warm_start, return_status)
        return self._evaluate(interface, arrays, call)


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
    ) -> None:
        """The problem is: minimize ½xᵀPx + cᵀx subject to Ax + s = b, s ∈ K.

        Args:
            cones: K, as in `dopt.solve`.
            outputs: What the layer returns, from "x", "y", "s" and "value".
            solver: As in `dopt.solve`.
            solver_args: The solver's options. A call's own are added to them.
            polish: Whether Newton steps refine the point, also one found elsewhere.
        """
        super().__init__()
        if not isinstance(cones, Mapping):
            raise InputError(f"cones must be a dictionary such as {{'l': 3}}, not {cones!r}")
        self._cones = dict(cones)
        self._outputs = check_outputs(outputs)
        self._settings = Settings(solver, solver_args, polish=polish)
        self._known: tuple[dict[str, Entries], list[str], Interface] | None = None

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
    ) -> tuple[Any, ...]:
        """Solves the problem, or a batch of them.

        Args:
            A: Dense, sparse, or a pair (pattern, values) of a SciPy sparse matrix and the values
                that replace its `data`. Dense arrays and values may have a batch axis.
            b: A vector, or a batch of them.
            c: Likewise.
            P: As A; None for a linear objective.
            solution: (x,), (x, y) or (x, y, s) from elsewhere; no solver is then called.
            solver_args: As for CvxpyLayer.
            warm_start: As for CvxpyLayer.
            return_status: As for CvxpyLayer.
        """
        if solution is not None and not (
            isinstance(solution, tuple | list) and 1 <= len(solution) <= 3 and solution[0] is not None
        ):
            raise InputError("solution must be a tuple: (x,), (x, y) or (x, y, s)")
        point = {k: v for k, v in zip("xys", solution or (), strict=False) if v is not None}
        entries, values = {}, []
        for name, matrix in [("A", A)] if P is None else [("A", A), ("P", P)]:
            entries[name], stored = self._matrix(matrix, name)
            values.append(stored)
        values += [self._array(b, "b"), self._array(c, "c")]
        values += [self._constant(self._array(v, f"the solution's {k}")) for k, v in point.items()]
        interface = self._interface(entries, list(point))
        call = Call(interface.program, self._settings, solver_args, warm_start, return_status)
        return self._evaluate(interface, values, call)

    def _matrix(self, matrix: Any, name: str) -> tuple[Entries, Any]:
        if sp.issparse(matrix):
            entries, values = scipy_entries(matrix)
        elif isinstance(matrix, tuple) and len(matrix) == 2 and sp.issparse(matrix[0]):
            entries, values = scipy_entries(matrix[0])[0], matrix[1]
        elif (own := self._sparse(matrix, name)) is not None:
            entries, values = own
        else:
            values = self._array(matrix, name)
            entries = Entries(tuple(values.shape[-2:]))
        return entries, self._array(values, name)

    def _interface(self, entries: dict[str, Entries], point: list[str]) -> Interface:
        """The last call's interface if the patterns are the same, so that its analysis serves."""
        if self._known is not None:
            old_entries, old_point, interface = self._known
            same_parts = old_point == point and old_entries.keys() == entries.keys()
            if same_parts and all(entries[name].same(old_entries[name]) for name in entries):
                return interface
        interface = conic_interface(self._cones, entries, point, self._outputs)
        self._known = {name: value.copy() for name, value in entries.items()}, point, interface
        return interface

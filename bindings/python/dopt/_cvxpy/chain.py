"""CVXPY's canonicalisation, read as sparse matrices.

It relies on CVXPY's internals, as they are in version 1.9.
The chain's reductions only select, reorder and scale entries, so passing arrays of
positions through them reveals their matrices.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import PSD, SOC, Equality, ExpCone, NonNeg, PowCone3D, SvecPSD, Zero
from cvxpy.reductions.complex2real.complex2real import Complex2Real
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp
from cvxpy.reductions.matrix_stuffing import extract_mip_idx
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

from dopt._cvxpy.derive import NotQuadratic, hides_parameters, with_derived
from dopt._cvxpy.form import Form, Matrix
from dopt._cvxpy.rewrite import nodes, shortened, with_auxiliaries
from dopt._cvxpy.stuffing import SparseStuffing
from dopt._errors import InputError


class _Target(ConicSolver):  # type: ignore[misc]
    """Asks for SCS's conventions, and stops before any parameter needs a value.

    Generalised power cones become three-dimensional ones, which more solvers take.
    """

    SUPPORTED_CONSTRAINTS = (Zero, NonNeg, SOC, SvecPSD, ExpCone, PowCone3D)
    MIP_CAPABLE, MI_SUPPORTED_CONSTRAINTS = True, SUPPORTED_CONSTRAINTS
    PSD_TRIANGLE_KIND = TriangleKind.LOWER
    PSD_SQRT2_SCALING = True

    def __init__(self, quadratic: bool) -> None:
        super().__init__()
        self._quadratic = quadratic

    def name(self) -> str:
        return "DOPT"

    def supports_quad_obj(self) -> bool:
        return self._quadratic

    def apply(self, problem: Any) -> tuple[Any, Any]:
        return {cp.settings.PARAM_PROB: problem}, {}

    def import_solver(self) -> None:
        """There is nothing to import."""

    def cite(self, data: Any) -> str:
        return ""

    def solve_via_data(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("this target only canonicalises")


class _Vouched(cp.Problem):  # type: ignore[misc]
    """A problem that will be DPP once it is conic, and is checked then."""

    def is_dpp(self, *args: Any, **kwargs: Any) -> bool:
        return True


def _reduced(problem: Any, quadratic: bool, *, gp: bool, verbose: bool, backend: str | None) -> tuple[Any, Any, Any]:
    """CVXPY's chain of reductions, its result, and what inverts each of them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Reading from a sparse CVXPY expression")  # CVXPY's own reading
        try:
            chain = problem._construct_chain(_Target(quadratic), gp=gp, enforce_dpp=True, canon_backend=backend)
            stuffing = chain.reductions[-2]
            chain.reductions[-2] = SparseStuffing(stuffing.quad_obj, stuffing.canon_backend)
            return chain, *chain.apply(problem, verbose)
        except cp.SolverError as error:
            raise InputError(f"problem has no conic form that dOPT takes: {error}") from error


class Chain:
    """A problem in conic form: minimize ½xᵀPx + cᵀx + d subject to Ax + s = b, s ∈ K."""

    def __init__(self, problem: Any, *, gp: bool, quadratic: bool, verbose: bool, backend: str | None) -> None:
        _check_convex(problem, gp)
        self.derived: list[tuple[Any, Any]] = []
        """The parameters that stand for functions of the problem's own, each with its expression."""
        # A copy keeps the caller's problem, and what it has cached, as they are.
        own = cp.Problem(problem.objective, problem.constraints) if gp else with_auxiliaries(problem)
        originals = {parameter.id: parameter for parameter in own.parameters()}  # which have their values
        as_it_is = quadratic and not gp and _suits_quadratic_form(own.objective.expr)
        reduce = functools.partial(_reduced, gp=gp, verbose=verbose, backend=backend)
        if gp or own.is_dpp(quad_form_dpp="qp" if as_it_is else None) and not hides_parameters(own):
            chain, data, inverses = reduce(own, as_it_is)
        else:
            for keeps_matrix in dict.fromkeys([quadratic, False]):
                derived, self.derived = with_derived(problem, keeps_matrix)
                own = with_auxiliaries(derived)
                with contextlib.suppress(NotQuadratic):
                    chain, data, inverses = reduce(_Vouched(*own.args), keeps_matrix)
                    break
        self._conic = data[cp.settings.PARAM_PROB]
        self._steps = list(zip(chain.reductions[:-1], inverses[:-1], strict=True))
        self._constraint_ids, self._variable_ids = chain.compose_constr_id_map(), chain.compose_var_id_map()
        self.parameters: list[Any] = [originals.get(parameter.id, parameter) for parameter in own.parameters()]
        self.n: int = self._conic.x.size
        self.m: int = self._conic.constr_size

    def form(self) -> Form:
        """The data, in terms of the canonical parameters."""
        conic, dims, m, n = self._conic, self._conic.cone_dims, self.m, self.n
        cones = {"z": dims.zero, "l": dims.nonneg, "q": dims.soc, "s": dims.psd, "ep": dims.exp, "p": dims.p3d}
        width = conic.total_param_size + 1

        def coefficients(tensor: Any, height: int) -> tuple[Any, ...]:
            """A tensor has a row for each entry of a matrix, column by column."""
            coo = sp.coo_array((0, width) if tensor is None or 0 in tensor.shape else tensor)
            keep = coo.data != 0
            column, row = np.divmod(coo.row[keep].astype(np.int64), max(height, 1))
            return row, column, coo.col[keep], coo.data[keep]

        # The constraints are Fx + g ∈ K, with g as the last column. As for SCS, an equality is negated,
        # which gives its multiplier the sign that CVXPY expects.
        row, column, term, value = coefficients(conic.A, m)
        value, row, in_A = np.where(row < dims.zero, -value, value), self._cone_rows()[row], column < n
        A = Matrix.of(row[in_A], column[in_A], term[in_A], -value[in_A], width)
        b = sp.csr_array((value[~in_A], (row[~in_A], term[~in_A])), shape=(m, width))
        row, _, term, value = coefficients(conic.q, n + 1)
        objective = sp.csr_array((value, (row, term)), shape=(n + 1, width))
        row, column, term, value = coefficients(conic.P, n)
        halved = np.where(row == column, value, value / 2)
        P = Matrix.of(np.minimum(row, column), np.maximum(row, column), term, halved, width)
        return Form({key: size for key, size in cones.items() if size}, A, b, objective[:n], objective[n:], P)

    def integers(self) -> tuple[Any, Any]:
        """The columns of the integer variables, and those of the Boolean ones among them."""
        found: tuple[list[int], list[int]] = [], []
        for variable in self._conic.variables:
            for columns, indices in zip(found, extract_mip_idx([variable]), strict=True):
                columns += [self._conic.var_id_to_col[variable.id] + index for (index,) in indices]
        return np.unique(np.array(found[0] + found[1], np.intp)), np.array(found[0], np.intp)

    def _cone_rows(self) -> Any:
        """Where each row goes. A constraint's rows come argument by argument, and go cone by cone.

        CVXPY's own step for this takes time in proportion to cones × variables × parameters.
        """
        rows, start = np.arange(self.m), 0
        for constraint in self._conic.constraints:
            own = rows[start : start + constraint.size]
            start += constraint.size
            if isinstance(constraint, SOC):
                cones = own.reshape(constraint.args[0].size, -1)
                own[:] = np.concatenate([cones[:, 0], cones[:, 1:].ravel()])
            elif isinstance(constraint, ExpCone | PowCone3D):
                own[:] = own.reshape(-1, 3).T.flatten()
        return rows

    def owners(self, constraints: list[Any], variables: list[Any]) -> Any:
        """For each row, the place of its source among these constraints and then these variables, or −1.

        A variable is the source of the rows that its attributes stand for, which are on it alone.
        """
        places = {self._constraint_ids.get(c.id, c.id): k for k, c in enumerate(constraints)}
        for step, inverse in self._steps:
            if isinstance(step, Complex2Real):
                imaginary = {k: inverse.real2imag.get(c.id) for k, c in enumerate(constraints)}
                places |= {self._constraint_ids.get(key, key): k for k, key in imaginary.items()}
        declared = {
            key: k for k, v in enumerate(variables, len(constraints)) for key in self._variable_ids.get(v.id, [v.id])
        }

        def owner(constraint: Any) -> int:
            if constraint.id in places:
                return places[constraint.id]
            within = constraint.variables()
            return declared.get(within[0].id, -1) if len(within) == 1 else -1

        conic = self._conic.constraints
        return np.repeat(np.array([owner(c) for c in conic], np.int32), [c.size for c in conic])

    def logarithm_ids(self) -> dict[int, int]:
        """In a geometric program, the id of each parameter's logarithm, by the parameter's id."""
        for step, _ in self._steps:
            if isinstance(step, Dgp2Dcp):
                return {old: new for old, (new,) in step.param_id_map.items()}
        return {}

    def uses(self, parameter: Any) -> bool:
        """Whether the conic form holds this parameter as it is."""
        return parameter.id in self._conic.param_id_to_col

    def canonical_parameters(self, values: Mapping[int, Any]) -> Any:
        """The canonical parameters, from values by id; a logarithm is given under its own id."""
        values = dict(values)
        for step, _ in self._steps:
            if not isinstance(step, Dgp2Dcp):
                values = step.param_forward(values)
        stacked = np.zeros(self._conic.total_param_size)
        for parameter in self._conic.parameters:
            start = self._conic.param_id_to_col[parameter.id]
            stacked[start : start + parameter.size] = np.ravel(values[parameter.id], order="F")
        return stacked

    def variables(self, x: Any) -> dict[int, Any]:
        """The variables' values by id; in a geometric program, their logarithms."""
        values = self._conic.split_solution(x)
        for step, _ in reversed(self._steps):
            if isinstance(step, Dgp2Dcp):
                values = {old: values[new] for old, (new,) in step.var_id_map.items()}
            else:
                values = step.var_forward(values)
        return {key: v.toarray() if sp.issparse(v) else v for key, v in values.items()}

    def duals(self, y: Any, constraints: list[Any], *, mirror: bool) -> dict[int, Any]:
        """The values of these constraints' dual variables by id, where CVXPY recovers them.

        The dual of a complex matrix inequality is found twice in that of its real form;
        `mirror` picks the copy. Only their mean is determined.
        """
        duals, start = {}, 0
        for constraint in self._conic.constraints:
            duals[constraint.id] = y[start : start + constraint.size]
            start += constraint.size
        solution = Solution(cp.OPTIMAL, 0.0, {0: np.zeros(self.n)}, duals, {})
        for step, inverse in reversed(self._steps):
            if isinstance(step, Complex2Real):
                solution.dual_vars = _complex_duals(solution.dual_vars, inverse, mirror)
            else:
                solution = step.invert(solution, inverse)
                solution.primal_vars = {}
        values: dict[int, Any] = {}
        for constraint in constraints:
            if solution.dual_vars.get(constraint.id) is not None:
                scratch = copy.copy(constraint)
                scratch.dual_variables = [cp.Variable(v.shape) for v in constraint.dual_variables]
                scratch.save_dual_value(solution.dual_vars[constraint.id])
                pairs = zip(constraint.dual_variables, scratch.dual_variables, strict=True)
                values |= {v.id: filled.value for v, filled in pairs if filled.value is not None}
        return values


def solve_quietly(problem: Any, solver: str, options: dict[str, Any]) -> str:
    """As `problem.solve`, but returns the status, and does not warn of a rough point."""
    verbose = options.pop("verbose", False)
    data, chain, inverses = problem.get_problem_data(solver, solver_opts=options)
    raw = chain.solve_via_data(problem, data, False, verbose, options)
    solution = chain.invert(raw, inverses)
    if solution.status in cp.settings.SOLUTION_PRESENT:
        problem.unpack(solution)
    return str(solution.status)


def set_outcome(problem: Any, status: str, value: float | None) -> None:
    """Gives the problem the status and value that solving it would have."""
    problem._status = status
    problem._value = value


def _complex_duals(duals: dict[int, Any], inverse: Any, mirror: bool) -> dict[int, Any]:
    joined = {}
    for key, constraint in inverse.id2cons.items():
        if not constraint.is_complex():
            joined[key] = duals.get(key)
        elif isinstance(constraint, Equality | Zero):
            joined[key] = duals.get(key, 0.0) + 1j * duals.get(inverse.real2imag[key], 0.0)
        elif isinstance(constraint, PSD):
            n, dual = constraint.shape[0], duals[key]
            if len(dual) == n:
                joined[key] = dual
            elif mirror:
                joined[key] = 2 * (dual[n:, n:] - 1j * dual[:n, n:])
            else:
                joined[key] = 2 * (dual[:n, :n] + 1j * dual[n:, :n])
    return joined


def _suits_quadratic_form(objective: Any) -> bool:
    """False where CVXPY, on its way to P, would freeze a parameter at its current value."""
    for node, on_top in nodes(objective):
        if isinstance(node, QuadForm) and not on_top and node.args[1].parameters():
            return False
        if isinstance(node, Power) and node.is_constant() and node.parameters():
            return False
    return True


def _check_convex(problem: Any, gp: bool) -> None:
    if not problem.variables():
        raise InputError("problem has no variables")
    if gp and problem.is_mixed_integer():
        raise InputError("problem has integer variables, which a geometric program cannot have; relax them")
    for node, _ in () if gp else nodes(problem):
        exponent = node.p if isinstance(node, Power) and node.variables() else None
        exponent = node.alpha if isinstance(node, PowCone3D | cp.PowConeND) else exponent
        if exponent is not None and exponent.parameters():
            raise InputError(
                f"problem has the parameter {shortened(exponent)} as the exponent of {shortened(node.args[0])}, "
                "which would change the cone itself; make the exponent a constant"
            )
    if gp:
        if not problem.is_dgp(dpp=True):
            raise InputError("problem must be DPP: with gp=True, problem.is_dgp(dpp=True) must hold")
    elif not problem.is_dcp():
        terms = [node for node, _ in nodes(problem) if node is not problem and not node.is_dcp()]
        term = next(node for node in terms if all(isinstance(a, cp.Problem) or a.is_dcp() for a in node.args))
        hint = "Declare each parameter's sign, as in nonneg=True" if term.parameters() else "Restate it"
        hint = "It is a geometric program, so pass gp=True" if problem.is_dgp() else hint
        raise InputError(f"problem must follow CVXPY's DCP rules, but {shortened(term)} does not. {hint}")

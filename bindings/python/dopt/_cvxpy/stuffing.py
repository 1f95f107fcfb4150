"""The last step of the chain: from a quadratic objective to the sparse tensors of P and c.

CVXPY's own step goes through a dense array of variables × parameters, which takes 8n³ bytes for ‖Lᵀx‖²
with an n by n parameter L. This one stays sparse.
"""

from __future__ import annotations

import contextlib
import copy
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.quad_form import SymbolicQuadForm
from cvxpy.lin_ops.backends.coo_backend import CooCanonBackend, CooTensor
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing
from cvxpy.utilities import scopes
from cvxpy.utilities.coeff_extractor import CoeffExtractor

from dopt._cvxpy.derive import without_products


class _Backend(CooCanonBackend):  # type: ignore[misc]
    """CVXPY's own passes a parameter's tensor through a CSR matrix with entries × entries rows, only to copy it."""

    def _to_coo_tensor(self, matrix: Any, param_id: int | None = None) -> Any:
        if isinstance(matrix, CooTensor) and matrix.param_size > 1:
            return matrix
        return super()._to_coo_tensor(matrix, param_id)


class _Extractor(CoeffExtractor):  # type: ignore[misc]
    def affine(self, expr: Any) -> Any:
        expressions = expr if isinstance(expr, list) else [expr]
        if self.canon_backend != cp.COO_CANON_BACKEND or not expressions:
            return super().affine(expr)
        assert all(expression.is_dpp() for expression in expressions)
        sizes = self.param_to_size
        backend = _Backend(self.id_map, sizes, self.param_id_map, sum(sizes.values()), self.x_length)
        return backend.build_matrix([expression.canonical_form[0] for expression in expressions])


class SparseStuffing(ConeMatrixStuffing):  # type: ignore[misc]
    """A tensor has a row for each entry, column by column, and a column for each entry of (θ, 1)."""

    canon_backend: str | None

    def apply(self, problem: Any) -> Any:
        if self.canon_backend is None and (not problem._supports_cpp() or problem._max_ndim() > 2):
            self.canon_backend = cp.COO_CANON_BACKEND  # CVXPY would warn, and take one that makes dense blocks
        # Only here may the matrix of a quadratic form be a parameter. Earlier steps would refuse more than that.
        with scopes.quad_form_dpp_scope() if self.quad_obj else contextlib.nullcontext():
            return super().apply(without_products(problem))

    def stuffed_objective(self, problem: Any, extractor: Any) -> tuple[Any, Any, Any]:
        extractor.__class__ = _Extractor  # CVXPY has made it, and goes on to use it for the constraints
        n = extractor.x_length
        if not self.quad_obj:
            return None, extractor.affine(problem.objective.expr), cp.Variable(n)

        # The objective is affine in x and in its quadratic forms, which are numbered on from x.
        forms: list[tuple[Any, Any]] = []
        head = _with_placeholders(problem.objective.expr, forms)
        wider = copy.copy(extractor)
        wider.id_map = dict(extractor.id_map)
        for placeholder, _ in forms:
            wider.id_map[placeholder.id] = wider.x_length
            wider.x_length += placeholder.size
        linear = sp.csr_array(wider.affine(head))

        rows, terms, values = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
        for placeholder, form in forms:
            start, first = wider.id_map[placeholder.id], extractor.id_map[form.args[0].id]
            i, j, term, value = _entries(form, linear[start : start + placeholder.size], extractor)
            rows.append((first + j.astype(np.int64)) * n + first + i)
            terms.append(term)
            values.append(2 * value)
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(terms))
        P = sp.csc_array(entries, shape=(n * n, linear.shape[1]))
        return P, linear[np.append(np.arange(n), wider.x_length)], cp.Variable(n)


def _with_placeholders(node: Any, forms: list[tuple[Any, Any]]) -> Any:
    """The expression with a new variable for each quadratic form. The pairs are added to `forms`."""
    if isinstance(node, SymbolicQuadForm):
        forms.append((cp.Variable(node.shape), node))
        return forms[-1][0]
    before = len(forms)
    arguments = [_with_placeholders(argument, forms) for argument in node.args]
    return node if len(forms) == before else node.copy(arguments)


def _entries(form: Any, weights: Any, extractor: Any) -> tuple[Any, Any, Any, Any]:
    """The row, column, term of (θ, 1) and value of each coefficient in a form's matrix.

    `weights` has a row for each of the form's results: its coefficient in the objective.
    """
    size = form.args[0].size
    result = np.zeros(size, np.intp)  # the one that each entry of the argument adds to
    if form.block_indices is not None:
        for k, indices in enumerate(form.block_indices):
            result[indices] = k
    elif form.size > 1:
        result = np.arange(size)

    if not form.P.parameters():
        matrix = sp.coo_array(form.P.value)
        tensor = sp.coo_array(weights[result[matrix.row]])
        return matrix.row[tensor.row], matrix.col[tensor.row], tensor.col, matrix.data[tensor.row] * tensor.data

    # By the DPP rules, the weights of a matrix with parameters are constants.
    without_variables = copy.copy(extractor)
    without_variables.id_map, without_variables.x_length = {}, 0
    tensor = sp.coo_array(without_variables.affine(form.P))
    column, row = np.divmod(tensor.row, size)
    return row, column, tensor.col, tensor.data * weights[:, [-1]].toarray().ravel()[result[row]]

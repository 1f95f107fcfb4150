"""Models of many shapes, on which the default choice of solver is measured."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

Rng = np.random.Generator


@dataclass(frozen=True)
class Model:
    """A family of problems and a size. The solvers in too_slow would take minutes."""

    build: Callable[[int, Rng], Any]
    size: int
    too_slow: tuple[str, ...] = ()

    def conic_form(self) -> tuple[Any, ...]:
        """Return A, b, c, the cones and P."""
        data = self.build(self.size, np.random.default_rng(0)).get_problem_data(cp.SCS)[0]
        dims, P = data["dims"], data.get("P")
        cones = {"z": dims.zero, "l": dims.nonneg, "q": dims.soc, "s": dims.psd, "ep": dims.exp, "p": dims.p3d}
        return data["A"], data["b"], data["c"], cones, P


def _symmetric(n: int, rng: Rng) -> Any:
    half = rng.standard_normal((n, n))
    return (half + half.T) / np.sqrt(2 * n)


def _transport(n: int, rng: Rng, temperature: float = 0) -> Any:
    X = cp.Variable((n, n))
    cost, sums = cp.sum(cp.multiply(rng.random((n, n)), X)), [cp.sum(X, 0) == 1, cp.sum(X, 1) == 1]
    if temperature:
        return cp.Problem(cp.Minimize(cost - temperature * cp.sum(cp.entr(X))), sums)
    return cp.Problem(cp.Minimize(cost), [*sums, X >= 0])


def _entropic(n: int, rng: Rng) -> Any:
    return _transport(n, rng, 0.1)


def _lasso(n: int, rng: Rng) -> Any:
    x, A = cp.Variable(n), rng.standard_normal((n // 2, n))
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - rng.standard_normal(n // 2)) + np.sqrt(n) * cp.norm1(x)))


def _sparse_qp(n: int, rng: Rng) -> Any:
    """A random pattern, whose factors fill in."""
    x, A = cp.Variable(n), sparse.random(n, n, 5 / n, random_state=rng, data_rvs=rng.standard_normal)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - rng.standard_normal(n))), [A @ x <= rng.random(n)])


def _portfolio(n: int, rng: Rng) -> Any:
    w, factors = cp.Variable(n), rng.standard_normal((n // 20, n))
    risk = cp.norm(cp.hstack([factors @ w, cp.multiply(rng.uniform(0.5, 2, n), w)]))
    return cp.Problem(cp.Maximize(rng.standard_normal(n) @ w), [risk <= 0.5, cp.sum(w) == 1, w >= 0])


def _denoise(n: int, rng: Rng) -> Any:
    image = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.sum_squares(image - rng.standard_normal((n, n))) + 0.3 * cp.tv(image)))


def _logistic(n: int, rng: Rng) -> Any:
    w, A = cp.Variable(n // 20), rng.standard_normal((n, n // 20))
    return cp.Problem(cp.Minimize(cp.sum(cp.logistic(A @ w)) + cp.norm1(w)))


def _power_norm(n: int, rng: Rng) -> Any:
    x, t, A = cp.Variable(n // 10), cp.Variable(n), rng.standard_normal((n, n // 10))
    return cp.Problem(cp.Minimize(cp.sum(t)), [cp.PowCone3D(t, np.ones(n), A @ x - rng.standard_normal(n), 2 / 3)])


def _correlation(n: int, rng: Rng) -> Any:
    X = cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - _symmetric(n, rng))), [X >> 0, cp.diag(X) == 1])


def _max_cut(n: int, rng: Rng) -> Any:
    X = cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(_symmetric(n, rng) @ X)), [X >> 0, cp.diag(X) == 1])


def _sparse_pca(n: int, rng: Rng) -> Any:
    X = cp.Variable((n, n), symmetric=True)
    return cp.Problem(
        cp.Minimize(cp.trace(_symmetric(n, rng) @ X) + 0.05 * cp.sum(cp.abs(X))), [X >> 0, cp.trace(X) == 1]
    )


def _completion(n: int, rng: Rng) -> Any:
    X, known = cp.Variable((n, n)), np.nonzero(rng.random((n, n)) < 0.3)
    return cp.Problem(cp.Minimize(cp.normNuc(X)), [X[known] == rng.standard_normal((n, n))[known]])


def _covariance(n: int, rng: Rng) -> Any:
    X, samples = cp.Variable((n, n), symmetric=True), rng.standard_normal((2 * n, n))
    return cp.Problem(cp.Minimize(cp.trace(np.cov(samples.T) @ X) - cp.log_det(X) + 0.1 * cp.sum(cp.abs(X))))


def _banded_lmi(n: int, rng: Rng) -> Any:
    """A chordal pattern, which Clarabel can split into small cones."""
    d, links = cp.Variable(n), np.diag(rng.standard_normal(n - 1), 1)
    return cp.Problem(cp.Minimize(rng.uniform(1, 2, n) @ d), [cp.diag(d) + links + links.T >> 0])


MODELS = {
    f"{model.build.__name__[1:]}{model.size}": model
    for model in [
        Model(_transport, 10),
        Model(_transport, 100),
        Model(_entropic, 8),
        Model(_entropic, 50),
        Model(_lasso, 400),
        Model(_sparse_qp, 300),
        Model(_sparse_qp, 3000),
        Model(_portfolio, 1000),
        Model(_denoise, 50),
        Model(_logistic, 100),
        Model(_logistic, 1000),
        Model(_power_norm, 500),
        Model(_correlation, 10),
        Model(_correlation, 40),
        Model(_correlation, 100, ("clarabel",)),
        Model(_max_cut, 100, ("clarabel",)),
        Model(_sparse_pca, 20),
        Model(_sparse_pca, 60, ("clarabel",)),
        Model(_completion, 10),
        Model(_completion, 40, ("clarabel",)),
        Model(_covariance, 10),
        Model(_covariance, 40, ("clarabel",)),
        Model(_banded_lmi, 100),
    ]
}

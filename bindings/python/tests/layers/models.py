"""Problems that several tests use, each as the first arguments of a CvxpyLayer."""

import cvxpy as cp
import numpy as np


def projection(n=4, m=3):
    """The projection of a point onto Gx ≤ h."""
    x, point, G, h = cp.Variable(n), cp.Parameter(n), cp.Parameter((m, n)), cp.Parameter(m)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [G @ x <= h]), [point, G, h], [x]


def projection_values(seed=0, batch=(), n=4, m=3):
    rng = np.random.default_rng(seed)
    return 2 * rng.standard_normal((*batch, n)), rng.standard_normal((*batch, m, n)), rng.uniform(0.1, 1, (*batch, m))


def ball(n=3, value=False):
    """The projection onto the unit ball: x = p/‖p‖ outside it, and the value is (‖p‖ − 1)²."""
    x, point = cp.Variable(n), cp.Parameter(n)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [cp.norm(x) <= 1])
    return problem, [point], [problem.objective if value else x]


def ball_jacobian(point):
    length = np.linalg.norm(point)
    return (np.eye(len(point)) - np.outer(point, point) / length**2) / length


def interval():
    x, lower, upper = cp.Variable(), cp.Parameter(), cp.Parameter()
    return cp.Problem(cp.Minimize(x**2), [x >= lower, x <= upper]), [lower, upper], [x]


def simplex(n=3):
    """A linear program in its costs, whose solution is the vertex of the least."""
    x, c = cp.Variable(n), cp.Parameter(n)
    return cp.Problem(cp.Minimize(c @ x), [x >= 0, cp.sum(x) == 1]), [c], [x]


def softmax(n=4):
    x, p = cp.Variable(n), cp.Parameter(n)
    return cp.Problem(cp.Maximize(p @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1]), [p], [x]


def symmetric(rng, n):
    matrix = rng.standard_normal((n, n))
    return matrix + matrix.T


def clipping_derivative(matrix, direction):
    """Of the projection onto the PSD cone."""
    values, vectors = np.linalg.eigh(matrix)
    clipped, gaps = np.maximum(values, 0), values[:, None] - values + np.eye(len(values))
    slopes = (clipped[:, None] - clipped) / gaps + np.diag(values > 0)
    return vectors @ (slopes * (vectors.T @ direction @ vectors)) @ vectors.T

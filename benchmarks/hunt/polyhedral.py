"""The oracle for convex LPs and QPs, in rational arithmetic."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from .case import INFEASIBLE, SOLVED, UNBOUNDED, Answer, Array, Case, Data, Probe, Undecided
from .rational import Tableau, exact, solve

# The solution is piecewise rational along a line in the data, so a difference with this step is a one-sided
# derivative to far more digits than a float has. A move of x by more than JUMP in such a step is a discontinuity.
STEP, JUMP = Fraction(1, 2**160), Fraction(1, 2**60)


class _Complementarity(Tableau):
    """The optimality conditions, with z = (x, y) and w = (Px + Aᵀy + c, s). Principal pivots keep M semidefinite."""

    def __init__(self, data: Data) -> None:
        A = data["A"]
        M = np.block([[data["P"], A.T], [-A, np.zeros((len(A), len(A)), dtype=object)]])
        super().__init__(M, np.concatenate([data["c"], data["b"]]))
        self.basic = np.zeros(len(M), dtype=bool)

    def exchange(self, i: int, j: int) -> None:
        """Let z and w change places at i and j, which may be the same index."""
        self.pivot(i, j)
        if i != j:
            self.pivot(j, i)
            self.entries[[i, j]] = self.entries[[j, i]]
            self.entries[:, [i, j]] = self.entries[:, [j, i]]
        self.basic[list({i, j})] ^= True

    def enter_free(self, free: int) -> bool:
        """Make the first entries of z basic, but for redundant ones, and say whether their equations can hold."""
        for i in range(free):
            if self.basic[i]:
                continue
            others = (j for j in (i, *range(len(self.basic))) if j >= free or not self.basic[j])
            if (j := next((j for j in others if self.entries[i, j]), None)) is not None:
                self.exchange(i, j)
            elif self.entries[i, -1]:
                return False
        return True

    def criss_cross(self, free: int) -> bool:
        """Make the other entries nonnegative by the least-index criss-cross rule, and say whether that can be done."""
        signed, seen = range(free, len(self.basic)), set()
        while (i := next((i for i in signed if self.entries[i, -1] < 0), None)) is not None:
            if self.basic.tobytes() in seen:
                raise Undecided("the pivots cycle")
            seen.add(self.basic.tobytes())
            j = next((j for j in (i, *signed) if self.entries[i, j] > 0), None)
            if j is None:
                return False
            self.exchange(j if j > i and self.entries[j, j] else i, j)
        return True


def optimum(data: Data, equalities: int) -> tuple[Array, Array, Array] | None:
    """Return an exact x and y and which of their entries are basic, or None if there is no solution."""
    n, conditions = len(data["c"]), _Complementarity(data)
    if not (conditions.enter_free(n + equalities) and conditions.criss_cross(n + equalities)):
        return None
    z = np.array([conditions.value(i) if basic else 0 for i, basic in enumerate(conditions.basic)], dtype=object)
    return z[:n], z[n:], conditions.basic


def is_convex(P: Array) -> bool:
    """Whether a matrix of fractions is symmetric and positive semidefinite."""
    tableau = Tableau(P, np.zeros(len(P), dtype=object))
    for i in range(len(P)):
        if tableau.entries[i, i] > 0:
            tableau.pivot(i, i)
        elif any(tableau.entries[i, i:]):
            return False
    return bool((P == P.T).all())


def exact_data(case: Case) -> Data:
    """Return all four arrays as fractions."""
    return {"P": np.zeros((len(case.c),) * 2, dtype=object)} | {name: exact(v) for name, v in case.data().items()}


def derivatives(data: Data, x: Array, y: Array, by_s: Array, by_y: Array, probe: Probe) -> tuple[Array, Data]:
    """Return the JVP and the VJP at a regular solution, where complementarity reads by_s ds + by_y dy = 0."""
    n, moves = len(x), {name: exact(v) for name, v in probe.direction.items()}
    # The rows of an inactive cone say only that dy = 0.
    kept = np.flatnonzero(np.count_nonzero(by_s, axis=0) + np.count_nonzero(by_s, axis=1))
    A, by_s, by_y = data["A"][kept], by_s[np.ix_(kept, kept)], by_y[np.ix_(kept, kept)]
    diagonal = not np.count_nonzero(by_s - np.eye(len(kept), dtype=int))
    M = np.block([[data["P"], A.T], [-A if diagonal else -by_s @ A, by_y]])
    dual, primal = moves["c"], moves.get("b", 0 * y)[kept]
    if "A" in moves:
        dual, primal = dual + moves["A"][kept].T @ y[kept], primal - moves["A"][kept] @ x
    if "P" in moves:
        dual = dual + moves["P"] @ x
    dx = solve(M, -np.concatenate([dual, by_s @ primal]))[:n]
    adjoint = solve(M.T, -np.concatenate([exact(probe.seed), 0 * primal]))
    in_c, in_b, x, y = adjoint[:n].astype(float), np.zeros(len(y)), x.astype(float), y.astype(float)
    in_b[kept] = by_s.T @ adjoint[n:]
    in_P = (np.outer(in_c, x) + np.outer(x, in_c)) / 2
    gradient = {"A": np.outer(y, in_c) - np.outer(in_b, x), "b": in_b, "c": in_c, "P": in_P}
    return dx.astype(float), {name: gradient[name] for name in moves}


def _sides(data: Data, equalities: int, x: Array, direction: Data) -> tuple[Array, ...]:
    """Return the derivative from each side on which x moves continuously."""
    sides = []
    for step in STEP, -STEP:
        moved = optimum(data | {name: data[name] + step * v for name, v in direction.items()}, equalities)
        if moved and max(abs(moved[0] - x)) < JUMP:
            sides.append(((moved[0] - x) / step).astype(float))
    return tuple(sides)


def answer(case: Case, probe: Probe) -> Answer:
    """Solve an LP or a QP, and differentiate it."""
    data, n, equalities = exact_data(case), len(case.c), case.cones.get("z", 0)
    if case.P is not None and not is_convex(data["P"]):
        raise Undecided("P is not exactly semidefinite: state it in fractions")
    found = optimum(data, equalities)
    if found is None:
        feasible = optimum(data | {"P": 0 * data["P"], "c": 0 * data["c"]}, equalities)
        return Answer(UNBOUNDED if feasible else INFEASIBLE)
    x, y, basic = found
    active = data["b"] == data["A"] @ x
    point = SOLVED, x.astype(float), y.astype(float), active
    if basic[: n + equalities].all() and (y[equalities:][active[equalities:]] > 0).all():
        by_s = np.diag(active.astype(int)).astype(object)
        dx, gradient = derivatives(data, x, y, by_s, 0 * by_s, probe)
        return Answer(*point, sides=(dx, dx), gradient=gradient)
    # The active rows decide all that is local. If x is not unique, a random change of c makes it jump.
    local, direction = (
        {name: exact(v[active] if name in "Ab" else v) for name, v in arrays.items()}
        for arrays in (data, probe.direction)
    )
    sides = _sides(local, equalities, x, {"c": direction["c"]})
    if len(sides) < 2:
        return Answer(*point, unique=False)
    return Answer(*point, sides=sides if len(direction) == 1 else _sides(local, equalities, x, direction))

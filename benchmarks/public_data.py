"""The Maros-Meszaros QPs and the SDPLIB problems in conic form, with solutions by Clarabel and CSDP.

The folder named by DOPT_DATA holds maros-meszaros/NAME.mat and sdplib/NAME.dat-s.
"""

from __future__ import annotations

import dataclasses
import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import clarabel
import numpy as np
import scipy.io
import scipy.sparse as sp
from numpy.typing import NDArray

Vector = NDArray[np.floating[Any]]
CACHE = Path(__file__).resolve().parents[1] / "build" / "public"
NO_BOUND = 1e19
CSDP_STATUS = {0: "solved", 1: "infeasible", 2: "infeasible", 3: "almost solved"}


@dataclasses.dataclass(frozen=True)
class Problem:
    """minimize ½xᵀPx + cᵀx subject to Ax + s = b, s in the cones. P is None for an SDP."""

    name: str
    A: sp.csc_matrix
    b: Vector
    c: Vector
    cones: dict[str, Any]
    P: sp.csc_matrix | None = None


@dataclasses.dataclass(frozen=True)
class Solution:
    """What the forward solver returned, and the seconds that it took."""

    status: str
    seconds: float
    x: Vector
    y: Vector
    s: Vector

    @property
    def usable(self) -> bool:
        """Whether the solver claims a solution, to full or to reduced accuracy."""
        return self.status.endswith("solved")


def files() -> dict[str, Path]:
    """Return the file of every problem by name, QPs first; nothing without DOPT_DATA."""
    if not os.environ.get("DOPT_DATA"):
        return {}
    root = Path(os.environ["DOPT_DATA"])
    return {path.stem: path for glob in ("maros-meszaros/*.mat", "sdplib/*.dat-s") for path in sorted(root.glob(glob))}


def have_csdp() -> bool:
    """Whether the SDPs can be solved here."""
    return shutil.which("csdp") is not None


def is_sdp(name: str) -> bool:
    """Whether a problem is SDPLIB's."""
    return files()[name].suffix == ".dat-s"


def load(name: str) -> Problem:
    """Read a problem of either set."""
    return (_read_sdp if is_sdp(name) else _read_qp)(files()[name])


def _read_qp(path: Path) -> Problem:
    data = scipy.io.loadmat(path)
    rows = sp.csr_matrix(data["A"], dtype=float)
    low, high, c = (data[key].astype(float).ravel() for key in "luq")
    equal = low == high
    above, below = ~equal & (high < NO_BOUND), ~equal & (low > -NO_BOUND)
    A = sp.vstack([rows[equal], rows[above], -rows[below]], format="csc")
    b = np.concatenate([high[equal], high[above], -low[below]])
    cones = {"z": int(equal.sum()), "l": int(above.sum() + below.sum())}
    return Problem(path.stem, A, b, c, cones, sp.csc_matrix(data["P"], dtype=float))


def _read_sdp(path: Path) -> Problem:
    """SDPA's problem is to minimize cᵀx subject to Σ xᵢFᵢ − F₀ ⪰ 0; a negative order marks a diagonal block."""
    lines = [re.sub(r"[,(){}]", " ", line) for line in path.read_text().splitlines() if line.strip()[:1] not in '"*']
    n, count = (int(line.split()[0]) for line in lines[:2])
    orders = np.array(lines[2].split()[:count], dtype=int)
    numbers = np.array(" ".join(lines[3:]).split(), dtype=float)
    entries = numbers[n:].reshape(-1, 5)
    rows, values, m = _pack(orders, entries[:, 1:])
    F = sp.csc_matrix((values, (rows, entries[:, 0].astype(int))), shape=(m, n + 1))
    cones = {"l": int(-orders[orders < 0].sum()), "s": orders[orders > 0].tolist()}
    return Problem(path.stem, -F[:, 1:], -F[:, 0].toarray().ravel(), numbers[:n], cones)


def _pack(orders: NDArray[np.int_], entries: Vector) -> tuple[NDArray[np.int_], Vector, int]:
    """Turn lines (block, i, j, value) into rows and values in SCS's packing, and count all rows."""
    sizes = np.where(orders < 0, -orders, orders * (orders + 1) // 2)
    placed = np.argsort(orders > 0, kind="stable")
    starts = np.empty_like(sizes)
    starts[placed] = np.cumsum(sizes[placed]) - sizes[placed]
    block, first, second = entries[:, :3].astype(int).T - 1
    i, j, order = np.maximum(first, second), np.minimum(first, second), orders[block]
    within = np.where(order < 0, i, j * order - j * (j - 1) // 2 + i - j)
    return starts[block] + within, entries[:, 3] * np.where(i == j, 1, np.sqrt(2)), int(sizes.sum())


def _unpack(orders: NDArray[np.int_]) -> tuple[NDArray[np.int_], Vector]:
    """Return (block, i, j) and the packing's factor for every row, given a diagonal block only in front."""
    parts = [(np.arange(-order),) * 2 if order < 0 else np.triu_indices(order) for order in orders]
    places = np.vstack([np.column_stack([np.full(len(i), k), i, j]) for k, (i, j) in enumerate(parts)]) + 1
    return places, np.where(places[:, 1] == places[:, 2], 1, np.sqrt(2))


def _run_clarabel(problem: Problem, limit: float, tolerance: float) -> Solution:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, limit
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    cones = [clarabel.ZeroConeT(problem.cones["z"]), clarabel.NonnegativeConeT(problem.cones["l"])]
    upper = sp.triu(problem.P, format="csc")
    start = time.perf_counter()
    found = clarabel.DefaultSolver(upper, problem.c, problem.A, problem.b, cones, settings).solve()
    status = re.sub("(?<=.)(?=[A-Z])", " ", str(found.status)).lower()
    return Solution(status, time.perf_counter() - start, np.array(found.x), np.array(found.z), np.array(found.s))


def _run_csdp(problem: Problem, limit: float) -> Solution:
    orders = np.array([order for order in (-problem.cones["l"], *problem.cones["s"]) if order])
    places, factors = _unpack(orders)
    F = sp.hstack([sp.csc_matrix(-problem.b[:, None]), -problem.A], format="coo")
    header = [[len(problem.c)], [len(orders)], orders.tolist(), problem.c.tolist()]
    x, y, s = np.zeros_like(problem.c), np.zeros_like(problem.b), np.zeros_like(problem.b)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            Path(folder, "problem"),
            np.column_stack([F.col, places[F.row], F.data / factors[F.row]]),
            fmt="%d %d %d %d %.17g",
            header="\n".join(" ".join(map(str, line)) for line in header),
            comments="",
        )
        start = time.perf_counter()
        try:
            command = ["csdp", "problem", "solution"]
            code = subprocess.run(command, cwd=folder, capture_output=True, timeout=limit, check=False).returncode
        except subprocess.TimeoutExpired:
            return Solution("max time", limit, x, y, s)
        solution = Solution(CSDP_STATUS.get(code, f"failed with code {code}"), time.perf_counter() - start, x, y, s)
        if solution.usable:
            # CSDP's dual is our primal: it writes x, then s as matrix 1 and y as matrix 2.
            first, *lines = Path(folder, "solution").read_text().splitlines()
            x[:], entries = np.array(first.split(), dtype=float), np.loadtxt(lines)
            for matrix, vector in enumerate((s, y), start=1):
                rows, values, _ = _pack(orders, entries[entries[:, 0] == matrix, 1:])
                vector[rows] = values
    return solution


def solve(problem: Problem, limit: float = 300, tolerance: float = 1e-9) -> Solution:
    """Solve a QP by Clarabel to the tolerance, or an SDP by CSDP with its defaults, within limit seconds."""
    return _run_csdp(problem, limit) if problem.P is None else _run_clarabel(problem, limit, tolerance)


def solved(name: str, limit: float = 300) -> tuple[Problem, Solution]:
    """Return a problem with its solution, which is kept under build/ unless time ran out."""
    problem, path = load(name), CACHE / f"{name}.npz"
    if path.exists():
        with np.load(path) as kept:
            return problem, Solution(str(kept["status"]), float(kept["seconds"]), kept["x"], kept["y"], kept["s"])
    solution = solve(problem, limit)
    if solution.status != "max time":
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(partial, **dataclasses.asdict(solution))
        partial.replace(path)
    return problem, solution

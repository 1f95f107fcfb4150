"""Results of the first release on the fixtures and the quick public problems, kept in pinned.json.

Each array is kept as its length and three seeded projections, so the file holds none of the problems' data.
Run this file to print how far a build is from them; with --record it writes them anew.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import dopt

ROOT = Path(__file__).parents[3]
RECORD = Path(__file__).with_suffix(".json")
FIXTURES = sorted(path.parent.name for path in ROOT.glob("tests/fixtures/*/problem.npz"))
QPS = "HS21 HS118 DUAL1 DUALC1 PRIMAL1 MOSARQP2 CVXQP1_S CVXQP3_S QAFIRO QADLITTL QBANDM QRECIPE QSC205 QSCSD1 AUG3DQP"
SDPS = "truss1 truss4 control1 theta1 mcp100"
PUBLIC = f"{QPS} {SDPS}".split()


def summary(array):
    flat = np.ravel(array.data if hasattr(array, "indptr") else array)
    directions = np.random.RandomState(0).standard_normal((3, flat.size))  # its stream never changes
    return [float(np.linalg.norm(flat)), *(directions @ flat).tolist()]


def gap(found, pinned):
    """The largest difference between two summaries, relative to the pinned array's length."""
    return float(np.abs(np.subtract(found, pinned)).max() / max(pinned[0], 1e-6))


def problem(name):
    """The arguments of dopt.reduce, or None if the problem or its solver is not at hand."""
    if name in FIXTURES:
        return dopt.load(ROOT / "tests" / "fixtures" / name / "problem.npz")
    import public_data

    if name not in public_data.files() or public_data.is_sdp(name) and not public_data.have_csdp():
        return None
    data, at = public_data.solved(name)
    return {"A": data.A, "b": data.b, "c": data.c, "cones": data.cones, "P": data.P, "x": at.x, "y": at.y, "s": at.s}


def results(arguments):
    random = np.random.RandomState(1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dopt.DerivativeWarning)  # the report has them
        with dopt.reduce(**arguments, polish=True) as red:
            db, dc, dx = (random.standard_normal(len(part)) for part in (red.y, red.x, red.x))
            change, gradient, report = red.jvp(db=db, dc=dc), red.vjp(dx), red.report
    arrays = {"value": red.value, "x": red.x, "y": red.y, "dx": change.x, "dy": change.y}
    arrays |= {"gA": gradient.A, "gb": gradient.b, "gc": gradient.c}
    return {
        "unique": [report.primal_unique, report.dual_unique],
        "warnings": [list(report.warnings), *(list(solve.warnings) for solve in report.solves)],
        "arrays": {name: summary(array) for name, array in arrays.items()},
    }


def determined(pinned):
    """The arrays that the problem fixes. The others depend on a choice among solutions or sides of a kink."""
    (x_unique, y_unique), (point, jvp, vjp) = pinned["unique"], pinned["warnings"]
    fixed = {"value": True, "x": x_unique, "y": y_unique, "dx": x_unique and not jvp, "dy": y_unique and not jvp}
    fixed |= {"gc": x_unique and not vjp, "gb": x_unique and y_unique and not vjp}
    fixed["gA"] = fixed["gb"]
    return [] if point else [name for name, is_fixed in fixed.items() if is_fixed]


def main():
    sys.path.append(str(ROOT / "benchmarks"))
    problems = {name: problem(name) for name in FIXTURES + PUBLIC}
    found = {name: results(arguments) for name, arguments in problems.items() if arguments}
    if "--record" in sys.argv:
        lines = [f"{json.dumps(name)}: {json.dumps(result)}" for name, result in found.items()]
        RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    record = json.loads(RECORD.read_text())
    for name, result in found.items():
        pinned = record[name]
        gaps = {key: gap(result["arrays"][key], array) for key, array in pinned["arrays"].items()}
        fixed = max((gaps[key] for key in determined(pinned)), default=0)
        changes = [
            f"{key} {pinned[key]} -> {result[key]}" for key in ("unique", "warnings") if pinned[key] != result[key]
        ]
        print(f"{name:18} determined {fixed:.0e}  all {max(gaps.values()):.0e}", *changes, sep="  ")


if __name__ == "__main__":
    main()

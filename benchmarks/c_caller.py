"""Time the backward pass from C, on the system's BLAS, beside Python on SciPy's.

    make bench BENCH=benchmarks/c_caller.py

Both reduce the same planted solution and take one VJP in A, b and c.
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import timing
import workloads

import dopt

ROOT = Path(__file__).resolve().parents[1]


def compare(name: str, problem: workloads.Conic, point: workloads.Point, program: Path) -> None:
    """Print a row of the table. The seed of the VJP is x."""
    path = program.with_suffix(".npz")
    dopt.save(path, *problem.data, *point)
    seconds, length, backend = subprocess.check_output([program, path], text=True).strip().split(maxsplit=2)

    def backward() -> dopt.Gradient:
        with dopt.reduce(*problem.data, *point) as red:
            return red.vjp(point[0])

    python = timing.median_time(backward)
    difference = timing.relative_error([float(length)], [np.linalg.norm(backward().c)])
    times = timing.milliseconds(float(seconds)), timing.milliseconds(python)
    timing.print_row([name, *times, f"{float(seconds) / python:.2f}", f"{difference:.0e}", backend])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--socp", type=int, nargs="*", default=[20, 100, 500], metavar="N")
    parser.add_argument("--sdp", type=int, nargs="*", default=[20, 50], metavar="ORDER")
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "c_caller")
        compiler = [os.environ.get("CC", "cc"), "-O2", "-Iinclude"]
        sources = ["benchmarks/c_caller.c", "tests/c/npz.c", "build/c/libdopt.a"]
        subprocess.run(["make", "--silent", sources[-1]], cwd=ROOT, check=True)
        subprocess.run([*compiler, *sources, "-pthread", "-ldl", "-lm", "-o", program], cwd=ROOT, check=True)
        columns = ["problem", "C, ms", "Python, ms", "C / Python", "difference in ‖gc‖", "C's back end"]
        timing.print_header(f"Backward time from C ({timing.hardware()})", columns)
        for n in args.socp:
            problem = workloads.socp(n, rng)
            compare(f"socp {n}", problem, workloads.plant_socp(problem, rng), program)
        for order in args.sdp:
            problem = workloads.sdp(order, rng)
            compare(f"sdp {order}", problem, workloads.plant_sdp(problem, rng), program)


if __name__ == "__main__":
    main()

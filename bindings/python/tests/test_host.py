"""Living inside a Python process: threads, fork, signals and memory."""

import os
import pickle
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from planted import assert_close, plant

import dopt

PROBLEM = plant()
SEED = PROBLEM.seed()
GRADIENT = PROBLEM.vjp(*SEED)

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

PRELUDE = """
import numpy as np, dopt
from planted import assert_close, plant
problem = plant()
def works():
    assert_close(problem.solve().vjp(*problem.seed()), problem.vjp(*problem.seed()), 1e-8)
    return True
def status(field):
    return 1024 * int(next(line for line in open("/proc/self/status") if line.startswith(field)).split()[1])
"""


def run(script, first="", **variables):
    """Run a script in a process of its own, in which any fault is fatal, and return what it prints."""
    paths = os.pathsep.join([str(Path(dopt.__file__).parents[1]), str(Path(__file__).parent)])
    done = subprocess.run(
        [sys.executable, "-X", "faulthandler", "-c", first + PRELUDE + textwrap.dedent(script)],
        env=os.environ | {"PYTHONPATH": paths} | variables,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@on_linux
def test_import_loads_no_framework_and_not_the_library():
    script = """
        import sys
        print(sorted({"torch", "jax", "cvxpy", "scs", "clarabel"} & sys.modules.keys()), end=" ")
        print("libdopt" in open("/proc/self/maps").read())
    """
    assert run(script) == "[] False"


def test_back_end_is_scipys_unless_one_is_named():
    script = "works(); print(problem.reduce().report.backend)"
    assert (run(script, DOPT_BLAS=""), run(script, DOPT_BLAS="gonum")) == ("scipy", "gonum")


def test_loading_after_torch_and_jax():
    pytest.importorskip("torch")
    pytest.importorskip("jax")
    first = "import torch, jax.numpy as jnp; torch.ones(300, 300) @ torch.ones(300, 300); jnp.ones(3).sum()"
    assert run("print(works(), int(jnp.ones(3).sum()), int(torch.ones(2).sum()))", first) == "True 3 2"


def test_many_threads_on_one_reduction_and_on_many():
    shared = PROBLEM.reduce()

    def work(k):
        reduction = shared if k % 2 else PROBLEM.reduce()
        assert_close(reduction.vjp(*(k * part for part in SEED)), [k * part for part in GRADIENT])
        assert reduction.report.solves
        with pytest.raises(dopt.InputError, match="db" if k % 2 else "dc"):  # each thread has its own message
            reduction.jvp(**{"db": PROBLEM.b * np.nan} if k % 2 else {"dc": PROBLEM.c * np.nan})

    with ThreadPoolExecutor(32) as pool:
        list(pool.map(work, range(1, 400)))


def test_closing_while_other_threads_differentiate():
    def work(reduction, closes):
        if closes:
            return reduction.close()
        try:
            assert_close(reduction.vjp(*SEED), GRADIENT)
        except dopt.InputError as error:
            assert "closed" in str(error)

    with ThreadPoolExecutor(8) as pool:
        for _ in range(50):
            list(pool.map(work, [PROBLEM.reduce()] * 8, [0, 0, 0, 1, 0, 1, 0, 0]))


def test_use_after_close():
    with PROBLEM.reduce() as reduction:
        pass
    reduction.close()
    assert_close([reduction.x], [PROBLEM.x])
    for use in (reduction.jvp, reduction.vjp, reduction.value_gradient, reduction.reduced_qp, lambda: reduction.report):
        with pytest.raises(dopt.InputError, match="closed"):
            use()


def test_reduction_cannot_be_copied_into_a_second_owner():
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(PROBLEM.reduce())


@on_linux
def test_forked_workers_and_their_children():
    script = """
        import multiprocessing, os
        inherited = problem.solve()

        def task(_):
            try:
                inherited.vjp(*problem.seed())
            except RuntimeError as error:
                assert "fork" in str(error)
            else:
                return False
            assert problem.solve(warm_start=inherited).report.source == "dopt"
            inherited.close()
            if (grandchild := os.fork()) == 0:
                os._exit(0 if works() else 1)
            return os.waitpid(grandchild, 0)[1] == 0 and works()

        with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
            print(all(pool.map(task, range(4), chunksize=1)))
        assert_close(inherited.vjp(*problem.seed()), problem.vjp(*problem.seed()))
    """
    assert run(script) == "True"


@on_linux
def test_forked_child_solves_a_problem_for_which_the_parent_used_threads():
    script = """
        import os, signal
        problem = plant({"s": [22]})
        problem.solve(solver="clarabel")
        if (child := os.fork()) == 0:
            signal.alarm(120)
            os._exit(problem.solve(solver="clarabel").report.kkt_residual > 1e-8)
        print(os.waitpid(child, 0)[1])
    """
    assert run(script) == "0"


def test_ctrl_c_stops_a_long_call():
    # The signal comes as the call starts, and the statuses show that the library left items undone.
    script = """
        import os, signal
        from dopt._batch import Batch
        from dopt._call import Options
        from dopt._pattern import Pattern
        from dopt._structure import Data, Structure

        big = plant({"z": 50, "l": 400})
        batch = Batch(Structure(Pattern(big.A.shape), big.cones, Pattern(big.P.shape)), 5000)
        function, statuses = batch.lib.dopt_reduce_batch, []

        def interrupted(*arguments):
            os.kill(os.getpid(), signal.SIGINT)
            statuses.append(function(*arguments))
            return statuses[0]

        signal.signal(signal.SIGINT, signal.default_int_handler)
        batch.lib.dopt_reduce_batch = interrupted
        try:
            batch.fill(Data(big.A.ravel(), big.b, big.c, big.P.ravel()), big.x, big.y, big.s, Options())
        except KeyboardInterrupt:
            batch.lib.dopt_reduce_batch = function
            print(statuses, batch.handles.all(), works())
    """
    assert run(script) == "[-5] False True"


def test_small_calls_start_no_thread(monkeypatch):
    monkeypatch.setattr("threading.Thread", None)
    assert_close(PROBLEM.reduce().vjp(*SEED), GRADIENT)


@on_linux
def test_memory_cap_gives_an_error_and_the_process_lives():
    script = """
        import resource, scipy.sparse as sp
        works()
        cap = status("VmSize") + 600 * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        n = 12_000
        zeros, eye = np.zeros(n), sp.eye(n, format="csc")
        try:
            dopt.reduce(eye, zeros + 1, zeros, {"l": n}, zeros, zeros, P=eye + sp.eye(n, k=1) / 4, method="condensed")
        except MemoryError as error:
            print("needs" in str(error), works())
    """
    assert run(script) == "True True"


@on_linux
def test_outside_solver_and_copies_that_would_not_fit_give_errors():
    script = """
        import resource, scipy.sparse as sp
        works()
        cap = status("VmSize") + 1500 * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        m, n = 300 * 301 // 2, 30_000
        cone = -sp.eye(m), np.zeros(m), np.ones(m), {"s": [300]}
        wide = np.broadcast_to(1.0, (n, n)), np.ones(n), np.ones(n), {"l": n}
        for data in cone, wide, (wide[0], [1], *wide[2:]):
            try:
                dopt.solve(*data, solver_args={"max_iter": 50})
            except (MemoryError, dopt.InputError) as error:
                print(type(error).__name__, str(error).split()[0])
        # The same cone fits where it decomposes: the least t with tI ⪰ a path's adjacency matrix.
        i, j = np.triu_indices(300)
        path = dopt.solve(-1.0 * (i == j)[:, None], -(2**0.5) * (j == i + 1), [1], {"s": [300]}, solver="clarabel")
        print(abs(path.value - 2 * np.cos(np.pi / 301)) < 1e-7, works())
    """
    assert run(script).splitlines() == ["MemoryError Clarabel", "MemoryError copying", "InputError b", "True True"]


@on_linux
@pytest.mark.parametrize("solver", [None, "given"])
def test_many_small_items_share_one_memory_budget(solver):
    # Each of these takes a few megabytes, and all of them together several gigabytes.
    script = f"""
        import resource
        from dopt import _forward
        from dopt._batch import Batch
        from dopt._pattern import Pattern
        from dopt._structure import Data, Structure
        works()
        count, n = 6000, 300
        P, A = np.eye(n) + 0.001, np.ones((1, n))
        structure = Structure(Pattern(A.shape), {{"z": 1}}, Pattern(P.shape))
        data = Data(A.ravel(), np.zeros(1), np.zeros((count, n)), P.ravel())
        cap = status("VmSize") + 2**30
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        try:
            Batch.reduce(structure, data, np.zeros(n), np.zeros(1)) if {solver!r} else _forward.solve(structure, data)
        except MemoryError as error:
            assert "memory" in str(error)
        print(works())
    """
    assert run(script) == "True"


@on_linux
def test_memory_stays_flat_without_close_or_the_cycle_collector():
    script = """
        import gc
        gc.disable()
        problem = plant({"z": 10, "l": 60})  # 50 kB a reduction, or 150 MB if none were freed
        def train(steps, reduction=None):
            for _ in range(steps):
                reduction = problem.solve(warm_start=reduction) if _ % 2 else problem.reduce()
                reduction.vjp(problem.x)
        train(500)
        before = status("VmRSS")
        train(3000)
        print(status("VmRSS") - before)
    """
    assert int(run(script)) < 20e6


def test_large_gradient_is_never_reused_while_a_view_of_it_lives():
    n = 2100
    red = dopt.reduce(np.eye(n), np.ones(n), -np.ones(n), {"z": n}, np.ones(n), np.ones(n))
    rows = [red.vjp(dx=np.full(n, float(k)), wrt=["A"]).A[0] for k in range(5)]
    assert [row[1] for row in rows] == pytest.approx([-k for k in range(5)])
    del rows
    assert np.allclose(red.vjp(dx=np.ones(n), wrt=["A"]).A, -1)

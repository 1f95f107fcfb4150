"""An outside solver with a large problem runs in a child process, so it cannot end or block the host."""

import os
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from test_host import on_linux, run

import dopt
from dopt._solvers import _child

LARGE = 10**6

# A QP whose P is sparse, and whose factor is nearly dense.
FILLING = """
import scipy.sparse as sp
def filling(n):
    rng = np.random.default_rng(0)
    links = sp.csc_array((rng.uniform(-1, 1, 10 * n), rng.integers(n, size=(2, 10 * n))), shape=(n, n))
    P = sp.csc_array(links + links.T + 40 * sp.eye(n))
    return dict(A=-sp.eye(n, format="csc"), b=np.zeros(n), c=rng.standard_normal(n), cones={"l": n}, P=P)
"""


def clipping(n=800):
    """A problem that is too large for the host, and its solution."""
    point, identity = np.random.default_rng(0).standard_normal(n), sp.eye(n, format="csc")
    return {"A": -identity, "b": np.zeros(n), "c": -point, "cones": {"l": n}, "P": identity}, np.maximum(point, 0)


def test_only_a_small_problem_runs_in_the_host_and_a_child_serves_again():
    assert _child.isolated("a solver", 10, os.getpid) == os.getpid()
    first, second = (_child.isolated("a solver", LARGE, os.getpid) for _ in range(2))
    assert first == second != os.getpid()


@pytest.mark.parametrize("solver", ["clarabel", "scs", "OSQP"])
def test_a_child_returns_the_solution_and_what_the_solver_prints(solver, capsys):
    if solver == "OSQP":
        pytest.importorskip("cvxpy")
    problem, solution = clipping()
    assert_allclose(dopt.solve(**problem, solver=solver, solver_args={"verbose": True}).x, solution, atol=1e-9)
    assert solver.lower() in capsys.readouterr().out.lower()


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_a_childs_errors_keep_their_types(solver):
    problem, _ = clipping()
    with pytest.raises(dopt.InputError, match="no_such_setting"):
        dopt.solve(**problem, solver=solver, solver_args={"no_such_setting": 1})


@pytest.mark.parametrize("death, error", [((os.abort,), MemoryError), ((os._exit, 7), dopt.SolverError)])
def test_a_death_is_an_error_and_the_next_solve_works(death, error):
    with pytest.raises(error, match="a solver.*process ended"):
        _child.isolated("a solver", LARGE, *death)
    assert _child.isolated("a solver", LARGE, abs, -1) == 1


def test_a_child_is_killed_when_the_machine_runs_short(monkeypatch):
    monkeypatch.setattr(_child, "_RESERVE", 1 << 60)
    with pytest.raises(MemoryError, match="a solver ran out of memory, and it was stopped"):
        _child.isolated("a solver", LARGE, eval, "__import__('time').sleep(600)")


def test_what_no_child_can_take_runs_in_the_host(monkeypatch):
    assert _child.isolated("a solver", LARGE, lambda _: os.getpid(), threading.Lock()) == os.getpid()
    monkeypatch.setattr(_child, "_idle", [])
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert _child.isolated("a solver", LARGE, os.getpid) == os.getpid()


@on_linux
def test_a_factorisation_that_fills_up_the_memory_gives_an_error():
    script = """
        import resource
        works()
        large = filling(40_000)
        cap = status("VmSize") + 400 * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        try:
            dopt.solve(**large)
        except (MemoryError, dopt.SolverError) as error:
            print("memory" in str(error), works(), problem.solve(solver="clarabel").report.source)
    """
    assert run(script, FILLING) == "True True clarabel"


@on_linux
@pytest.mark.parametrize("items", [1, 2])
def test_ctrl_c_stops_scs_while_it_sets_up(items):
    # The signal comes as the job goes out, and its factorisation would take many minutes.
    script = f"""
        import os, signal
        from dopt import _forward
        from dopt._pattern import split
        from dopt._solvers import _child
        from dopt._structure import Data, Structure

        send, sent = _child._send, []
        def interrupted(*arguments):
            send(*arguments)
            sent.append(1)
            if len(sent) == 1:
                os.kill(os.getpid(), signal.SIGINT)
        _child._send = interrupted
        signal.signal(signal.SIGINT, signal.default_int_handler)
        large = filling(20_000)
        (on_A, A), (on_P, P) = split(large["A"], "A"), split(large["P"], "P")
        data = Data(A, large["b"], np.tile(large["c"], ({items}, 1)), P)
        structure = Structure(on_A, large["cones"], on_P)
        try:
            _forward.solve(structure, data, solver="scs", solver_args={{"linear_solver": "qdldl"}})
        except KeyboardInterrupt:
            print(len(_child._children), works())
    """
    assert run(script, FILLING) == "0 True"


@on_linux
def test_a_forked_process_has_children_of_its_own():
    script = """
        import os
        from dopt._solvers._child import isolated
        parents = isolated("a solver", 10**6, os.getpid)
        if (forked := os.fork()) == 0:
            os._exit(isolated("a solver", 10**6, os.getppid) != os.getpid())
        print(os.waitpid(forked, 0)[1], isolated("a solver", 10**6, os.getpid) == parents)
    """
    assert run(script) == "0 True"

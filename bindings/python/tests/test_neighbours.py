"""Versions of other packages that are too old, and commercial solvers' ways of failing."""

import importlib
import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import dopt
from dopt._versions import NEEDS, require

PYPROJECT = (Path(__file__).parents[3] / "pyproject.toml").read_text()


@pytest.fixture
def install(monkeypatch):
    """Puts an empty package of some version, or none, in place of the real one, and forgets what imported that."""

    def replace(package, version):
        for name in [name for name in sys.modules if re.match(rf"dopt\._?{package}\b", name)]:
            monkeypatch.delitem(sys.modules, name)
        monkeypatch.setitem(sys.modules, package, version and types.SimpleNamespace(__version__=version))

    return replace


@pytest.mark.parametrize(
    ("package", "version", "command"),
    [
        ("cvxpy", "1.6.7", '"cvxpy>=1.9,<1.10"'),
        ("cvxpy", None, '"cvxpy>=1.9,<1.10"'),
        ("jax", "0.7.2", '"jax>=0.10"'),
        ("torch", "2.3.1+cpu", '"torch>=2.4"'),
    ],
)
def test_an_old_package_gets_the_command_that_mends_it(install, package, version, command):
    install(package, version)
    with pytest.raises(ImportError, match=re.escape(f"{version or 'it'} is") + f".*pip install --upgrade {command}$"):
        importlib.import_module(f"dopt.{package}")


def test_a_solver_behind_an_old_cvxpy_gets_the_same_message(install):
    install("cvxpy", "1.6.7")
    with pytest.raises(dopt.InputError, match="'ECOS'.*1.6.7 is installed; run: pip install"):
        dopt.solve([[-1.0]], [0], [1], {"l": 1}, solver="ECOS")


def test_a_hermitian_cone_needs_a_newer_scs(install):
    install("scs", "3.2.8")
    with pytest.raises(ImportError, match='3.2.8 is installed.*"scs>=3.2.11"'):
        dopt.solve(-np.eye(4), np.zeros(4), [1, 0, 0, 1], {"cs": [2]}, solver="scs")


def test_an_old_python_is_named_as_the_cause(install, monkeypatch):
    install("cvxpy", None)
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="move to Python 3.11 or later"):
        patch.setattr(sys, "version_info", (3, 10, 13))
        require("cvxpy")


@pytest.mark.parametrize("version", ["0.10.0", "0.10.1.dev20260101", "0.11", "1.0.0rc1"])
def test_versions_are_compared_as_numbers(install, version):
    install("jax", version)
    assert require("jax") is None


def test_the_bounds_are_the_same_everywhere():
    for package, need in NEEDS.items():
        assert f'"{package}>={need.oldest}{need.below}' in PYPROJECT
    tested = re.search(r"(?m)^oldest = .*", PYPROJECT)[0]
    for package, oldest in re.findall(r'"(\w+)>=([\d.]+)"', re.search(r"(?m)^dependencies = .*", PYPROJECT)[0]):
        assert re.search(rf'"{package}=={re.escape(oldest)}(\.0)?"', tested)


@pytest.mark.parametrize(
    ("A", "b", "status"),
    [
        ([[1.0, -1, 0], [-1, 1, 0], [0, 0, -1]], [1, 1, 0], "unbounded"),
        ([[1.0, -1, 0], [-1, 1, 0], [0, 0, -1]], [1, -2, 0], "infeasible"),
    ],
)
def test_gurobis_infeasible_or_unbounded_is_told_apart(A, b, status):
    pytest.importorskip("gurobipy")
    with pytest.raises(dopt.SolverError, match=f"the problem is {status}") as caught:
        dopt.solve(A, b, [-1, -1, -1], {"l": 3}, solver="GUROBI")
    assert caught.value.status == status


def test_gurobi_gives_the_derivative_of_a_projection():
    pytest.importorskip("gurobipy")
    A = np.vstack([np.zeros(2), -np.eye(2)])
    reduction = dopt.solve(A, [1, 0, 0], [-3, -4], {"q": [3]}, P=np.eye(2), solver="GUROBI")
    np.testing.assert_allclose(reduction.vjp([1, 0]).c, [-0.128, 0.096], atol=1e-9)


def test_gurobis_own_exception_does_not_escape():
    gurobipy = pytest.importorskip("gurobipy")
    with pytest.raises(dopt.SolverError, match="GUROBI failed.*check solver_args") as caught:
        dopt.solve([[-1.0]], [0], [1], {"l": 1}, solver="GUROBI", solver_args={"NoSuchSetting": 1})
    assert isinstance(caught.value.__cause__, gurobipy.GurobiError)


def test_no_solvers_own_exception_escapes(monkeypatch):
    class LicenceError(Exception):
        pass

    def refuse(*_):
        raise LicenceError("no licence was found")

    monkeypatch.setattr("dopt._cvxpy.solvers.solve_quietly", refuse)
    with pytest.raises(dopt.SolverError, match=r"MOSEK failed \(no licence was found\)") as caught:
        dopt.solve([[-1.0]], [0], [1], {"l": 1}, solver="MOSEK")
    assert caught.value.status == "failed"

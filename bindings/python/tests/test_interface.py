"""The public names and signatures, which are kept for good."""

import inspect

import pytest

import dopt

SIGNATURES = {
    dopt.reduce: "(A, b, c, cones, x, y, s=None, *, P=None, polish=False, method='auto', smoothing=None)",
    dopt.solve: (
        "(A, b, c, cones, *, P=None, solver=None, solver_args=None, warm_start=None, polish=True, method='auto', "
        "smoothing=None)"
    ),
    dopt.reduce_nlp: "(hessian, jacobian, constraints, cones, z, y, *, gradient=None, method='auto')",
    dopt.Reduction.jvp: "(self, dA=None, db=None, dc=None, dP=None)",
    dopt.Reduction.vjp: "(self, dx=None, dy=None, ds=None, *, wrt=None)",
    dopt.Reduction.value_gradient: "(self, *, wrt=None)",
    dopt.Reduction.reduced_qp: "(self)",
}


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__name__)
def test_signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])
    assert str(bare) == SIGNATURES[function]


def public(value):
    return " ".join(name for name in dir(value) if not name.startswith("_"))


def test_names():
    reduction = dopt.reduce([[1]], [1], [0], {"z": 1}, [1], [0])
    assert " ".join(sorted(dopt.__all__)) == (
        "DerivativeWarning Gradient InputError Point ReducedQP Reduction Report SolverError "
        "ZeroGradientWarning load reduce reduce_nlp save set_threads solve"
    )
    assert public(reduction) == "close jvp reduced_qp report s value value_gradient vjp x y"
    assert public(reduction.report) == (
        "backend cones curved dual_unique iterations kkt_residual method newton_steps pinned primal_unique "
        "resolved solves source warnings weakly_active"
    )
    assert ["".join(kind._fields) for kind in (dopt.Point, dopt.Gradient, dopt.ReducedQP)] == ["xys", "AbcP", "QqEfCH"]
    assert issubclass(dopt.InputError, ValueError)

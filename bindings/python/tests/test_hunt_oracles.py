"""The hunt's oracles against closed forms and other solvers, and its judge against replies with known faults."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from hunt import curved, judge, oracle, polyhedral
from hunt.__main__ import main
from hunt.case import INFEASIBLE, NOT_ATTAINED, SOLVED, UNBOUNDED, Case, Probe, Undecided, Units
from hunt.cones import mp, pack
from hunt.generators import conic, linear
from hunt.interfaces import Reply, Result
from hunt.planting import in_float32
from hunt.rational import exact, independent_rows, solve
from hunt.trial import draw, trial
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import dopt


def problem(A, b, c, cones, P=None, **more):
    return Case(
        *(np.array(part, float) for part in (A, b, c)), cones, None if P is None else np.array(P, float), **more
    )


def along(seed, **direction):
    return Probe({name: np.array(v, float) for name, v in direction.items()}, np.array(seed, float))


def nearest(p, cones):
    return problem(-np.eye(len(p)), np.zeros(len(p)), -np.array(p), cones, np.eye(len(p)))


# ---- The oracles ----


def test_elimination_is_exact():
    hilbert = np.array([[Fraction(1, i + j + 1) for j in range(14)] for i in range(14)])
    assert list(solve(hilbert, hilbert @ exact(np.arange(14)))) == list(range(14))
    assert independent_rows(exact([[0, 0], [1, 2], [-2, -4], [0, 1], [5, 5]])) == [1, 3]
    assert list(exact(np.array([mp.mpf(-0.375), mp.mpf(0), mp.mpf(48)]))) == [Fraction(-3, 8), 0, 48]


@pytest.mark.parametrize("generator", [linear.ties, linear.low_rank, linear.thin_wedge, linear.repeated_rows])
def test_an_optimum_meets_its_conditions_exactly(generator):
    for seed in range(25):
        case = draw(generator, seed)[0]
        data, z = polyhedral.exact_data(case), case.cones.get("z", 0)
        x, y, _ = polyhedral.optimum(data, z)
        s = data["b"] - data["A"] @ x
        assert not any(data["P"] @ x + data["A"].T @ y + data["c"]) and not any(s[:z]) and not any(s * y)
        assert min([0, *s[z:], *y[z:]]) == 0


def test_statuses_and_values_agree_with_highs():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(80):
        A, b, c = (rng.integers(-2, 3, shape) for shape in ((5, 3), 5, 3))
        found = oracle.answer(problem(A, b, c, {"z": 1, "l": 4}), along(np.ones(3), c=rng.normal(size=3)))
        feasible, best = (linprog(cost, A[1:], b[1:], A[:1], b[:1], bounds=(None, None)) for cost in (0 * c, c))
        assert found.status == (SOLVED if best.success else UNBOUNDED if feasible.success else INFEASIBLE)
        assert not best.success or c @ found.x == pytest.approx(best.fun)
        seen.add(found.status)
    assert len(seen) == 3


def test_a_mask_costs_the_oracle_no_digits():
    case = problem(np.vstack([np.ones(3), -np.eye(3)]), np.eye(4)[0], [-0.5, -0.25, 1e38], {"z": 1, "l": 3}, np.eye(3))
    found = oracle.answer(case, along([1, 0, 0], c=[1, 0, 1]))
    assert list(found.x) == [0.625, 0.375, 0]
    assert list(found.sides[0]) == list(found.gradient["c"]) == [-0.5, 0.5, 0]


def test_kinks_ties_and_conflicts_are_told_apart():
    kink = oracle.answer(nearest([0, 1], {"l": 2}), along([1, 1], c=[-1, -2]))
    assert kink.unique and [list(side) for side in kink.sides] == [[1, 2], [0, 2]]
    assert not oracle.answer(problem(-np.eye(2), [0, 0], [1, 0], {"l": 2}), along([1, 1], c=[1, 2])).unique
    twice = problem([[1], [1]], [1, 1], [-2], {"z": 2}, [[1]])
    assert judge.is_differentiable(oracle.answer(twice, along([1], b=[3, 3], c=[1])))
    assert oracle.answer(twice, along([1], b=[3, 2], c=[1])).sides == ()


def test_projections_onto_curved_cones_have_their_closed_forms():
    found = oracle.answer(nearest([1, 3, 4], {"q": [3]}), along([1, 0, 0], c=[-1, 0, 0]))
    assert_allclose([found.x, found.sides[0], -found.gradient["c"]], [[3, 1.8, 2.4], *[[0.5, 0.3, 0.4]] * 2], 1e-15)
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    found = oracle.answer(nearest(pack(Q * [2, 1, -1] @ Q.T), {"s": [3]}), along(np.ones(6), c=np.ones(6)))
    assert_allclose(found.x, pack(Q * [2, 1, 0] @ Q.T), atol=1e-14)
    # minimise w − e·u above exp(u), and maximise w − u/3 below the cube root of u
    rows = [[-1, 0], [0, 0], [0, -1]], [0, 1, 0]
    assert_allclose(oracle.answer(problem(*rows, [-np.e, 1], {"ep": 1}), along([1, 0], c=[1, 0])).x, [1, np.e], 1e-15)
    assert_allclose(oracle.answer(problem(*rows, [1 / 3, -1], {"p": [1 / 3]}), along([1, 0], c=[1, 0])).x, 1, 1e-15)


@pytest.mark.parametrize("generator", [linear.plain_lp, linear.plain_qp, conic.plain_cone])
def test_derivatives_agree_with_differences_and_with_each_other(generator):
    for seed in range(10):
        case, probe = draw(generator, seed)
        found, step, data = oracle.answer(case, probe), Fraction(1, 2**24), case.data()
        ahead, behind = (
            oracle.answer(dataclasses.replace(case, **moved), probe).x
            for sign in (1, -1)
            for moved in [{name: exact(data[name]) + sign * step * exact(v) for name, v in probe.direction.items()}]
        )
        assert judge.distance((ahead - behind) / float(2 * step), found.sides[0]) < 1e-6
        slope = sum(np.sum(found.gradient[name] * v.astype(float)) for name, v in probe.direction.items())
        assert slope == pytest.approx(probe.seed @ found.sides[0], abs=1e-11)


def test_the_oracles_refuse_what_they_cannot_prove():
    probe = along([1, 0, 0], c=[1, 0, 0])
    with pytest.raises(Undecided, match="other faces"):
        curved.answer(dataclasses.replace(nearest([1, 3, 4], {"q": [3]}), start=(np.eye(3)[0], np.zeros(3))), probe)
    with pytest.raises(Undecided, match="semidefinite"):
        oracle.answer(
            problem(np.eye(3), np.ones(3), np.ones(3), {"l": 3}, [[1, 1, 0], [1, 1, 1e-9], [0, 1e-9, 1]]), probe
        )


# ---- The judge ----


def verdict(case, probe, reply):
    truth = oracle.answer(case, probe)
    return judge.judge(case, probe, truth, reply, lambda: oracle.neighbours(case, probe, truth))


def faulty(case, probe, part="x", error=0.0, warnings=(), estimate=0.0):
    """The oracle's own answer, with a relative error and warnings in one part."""
    truth = oracle.answer(case, probe)
    results = {"x": Result(truth.x, ()), "jvp": Result(truth.sides[0], ()), "vjp": Result(truth.gradient, ())}
    value = results[part].value
    value = {name: v * (1 + error) for name, v in value.items()} if part == "vjp" else value * (1 + error)
    return Reply(SOLVED, **results | {part: Result(value, warnings, estimate)})


@pytest.mark.parametrize("part", ["x", "jvp", "vjp"])
@pytest.mark.parametrize(
    ("error", "warnings", "outcome"),
    [
        (5e-5, (), judge.RIGHT),
        (2e-4, (), judge.SILENT),
        (np.nan, (), judge.SILENT),
        (2e-4, ("rough",), judge.WARNED),
        (0, ("rough",), judge.FALSE_ALARM),
    ],
)
def test_the_judge_sees_a_fault_in_any_result(part, error, warnings, outcome):
    case, probe = nearest([1, -2, 3], {"l": 3}), along([1, 2, 3], b=[1, 1, 1], c=[3, 2, 1])
    assert verdict(case, probe, faulty(case, probe, part, error, warnings)).outcome == outcome


def test_the_judge_sees_a_low_estimate():
    case, probe = nearest([1, -2, 3], {"l": 3}), along([1, 2, 3], c=[3, 2, 1])
    for estimate, low in (2e-8, False), (5e-9, True):
        assert verdict(case, probe, faulty(case, probe, "vjp", 1e-7, (), estimate)).low_estimate == low


def test_a_kink_needs_a_warning():
    case, probe = nearest([0, 1], {"l": 2}), along([1, 1], c=[-1, -2])
    for warnings, outcome in ((), judge.SILENT), (("kink",), judge.RIGHT):
        results = (
            Result(np.array([0, 1.0]), ()),
            Result(np.array([1, 2.0]), warnings),
            Result({"c": -np.ones(2)}, warnings),
        )
        assert verdict(case, probe, Reply(SOLVED, *results)).outcome == outcome


def test_an_error_is_forgiven_only_as_far_as_the_rounding_of_the_data_explains_it():
    case, probe = problem([[1, 1], [1, 1 + 2.0**-14]], [2, 2 + 2.0**-14], [0, 0], {"z": 2}), along([1, 0], c=[1, 2])
    reply = faulty(case, probe, error=1e-3)
    assert verdict(case, probe, reply).outcome == verdict(in_float32(case, "c"), probe, reply).outcome == judge.SILENT
    assert verdict(in_float32(case), probe, reply).outcome == judge.RIGHT
    assert verdict(in_float32(case), probe, faulty(case, probe, error=1)).outcome == judge.SILENT


def test_certificates_are_checked():
    def outcome(case, status, ray=None):
        return verdict(case, along([1], c=[1]), Reply(status, certificate=ray and np.array(ray, float))).outcome

    empty, endless = problem([[-1], [1], [1]], [-2, 1, 5], [1], {"l": 3}), problem([[1]], [1], [1], {"l": 1})
    assert outcome(empty, INFEASIBLE, [1, 1, 0]) == outcome(endless, UNBOUNDED, [-1]) == judge.RIGHT
    assert outcome(empty, INFEASIBLE, [1, 0.9, 0]) == outcome(empty, INFEASIBLE, [1, 2, -1]) == judge.FALSE_CERTIFICATE
    assert (
        outcome(endless, UNBOUNDED, [1]) == outcome(nearest([1], {"l": 1}), UNBOUNDED, [1]) == judge.FALSE_CERTIFICATE
    )
    assert outcome(empty, "failed") == judge.FAILED
    open_ended = problem([[0]] * 3, [0] * 3, [1], {"ep": 1}, status=NOT_ATTAINED, has_ray=False)
    assert (outcome(open_ended, "failed"), outcome(open_ended, UNBOUNDED, [-1])) == (
        judge.RIGHT,
        judge.FALSE_CERTIFICATE,
    )


def test_replies_come_back_in_natural_units():
    case, probe = nearest([1, -2, 3], {"l": 3}), along([1, 2, 3], A=np.eye(3), b=[1, 1, 1], c=[3, 2, 1], P=np.eye(3))
    result = trial(dataclasses.replace(case, units=Units(np.array([3, 0.1, 7]), np.array([0.2, 5, 11]), 13)), probe)
    assert_allclose([result.reply.x.value, result.reply.jvp.value], [result.truth.x, result.truth.sides[0]], atol=1e-12)
    for name, gradient in result.truth.gradient.items():
        assert_allclose(result.reply.vjp.value[name], gradient, atol=1e-12)


# ---- The command ----

FRESH = """
import numpy as np
from hunt.case import Case

def orthant(rng):
    return Case(-np.eye(3), np.zeros(3), rng.normal(size=3) + {shift}, dict(l=3), np.eye(3))
"""


def test_the_command_runs_a_fresh_module_and_keeps_only_answers_that_still_hold(tmp_path, capsys, monkeypatch):
    module, calls, answer = tmp_path / "fresh.py", [], polyhedral.answer
    monkeypatch.setattr(polyhedral, "answer", lambda *arguments: calls.append(1) or answer(*arguments))
    for shift, solved in (0, 4), (0, 4), (1, 8):
        module.write_text(FRESH.format(shift=shift))
        assert main(["--module", str(module), "--cases", "4", "--cache", str(tmp_path)]) == 0
        assert "| all 4 | 4 | 0 |" in capsys.readouterr().out
        assert len(calls) == solved


def test_the_command_shows_and_saves_one_case(tmp_path, capsys):
    assert main(["--case", "plain_qp:3", "--save", str(tmp_path / "case.npz")]) == 0
    assert "outcome = right" in capsys.readouterr().out
    assert_allclose(dopt.solve(**dopt.load(tmp_path / "case.npz")).x, oracle.answer(*draw(linear.plain_qp, 3)).x)

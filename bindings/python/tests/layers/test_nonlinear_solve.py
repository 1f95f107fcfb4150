"""NonlinearLayer with `start`, in both frameworks."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from frameworks import Jax, Torch, close
from hock_schittkowski import PROBLEMS
from nonlinear import by_layer, is_published, pendulums, swing_up, value_at

import dopt


def make(fw, *functions, **options):
    return (dopt.torch if isinstance(fw, Torch) else dopt.jax).NonlinearLayer(*functions, **options)


def distance(z, p, *_):
    return ((z - p) ** 2).sum()


def on_sphere(z, p, radius):
    return z @ z - radius**2


def unit(p):
    return p / np.linalg.norm(p, axis=-1, keepdims=True)


# JAX compiles anew for every shape, so what no framework affects is tested once.
in_pytorch_alone = pytest.mark.parametrize("fw", [Torch()], ids=["torch"])

POINTS = np.random.default_rng(0).normal(size=(4, 3))


def test_a_batch_finds_the_nearest_points_on_a_sphere_from_its_centre(fw):
    # The constraint's Jacobian vanishes at the start.
    layer, lengths = make(fw, distance, h=on_sphere), np.linalg.norm(POINTS, axis=1, keepdims=True)
    z, y = fw.call(layer, POINTS, 2.0, start=np.zeros((4, 3)))
    close(z, 2 * unit(POINTS), 1e-12)
    close(y, 1 - lengths / 2, 1e-12)
    assert [(report.source, report.iterations > 0) for report in layer.reports] == [("dopt", True)] * 4
    fw.check(lambda p, r: layer(p, r, start=np.ones((4, 3))), POINTS, 2.0)
    assert all(report.solves[-1].error < 1e-10 for report in layer.reports)


@in_pytorch_alone
def test_the_swing_up_follows_its_dynamics_and_has_the_derivatives_of_differences(fw):
    functions = swing_up(fw.xp, fw.xp.concatenate, 30)
    layer, (states, guesses) = make(fw, *functions), pendulums(40, 30, seed=11)
    z, _ = fw.call(layer, states, start=guesses)
    _, limits, dynamics = swing_up(np, np.concatenate, 30)
    close([dynamics(*pair) for pair in zip(z, states, strict=True)], 0, 1e-12)
    assert -1e-12 < min(limits(own, None).min() for own in z) < 1e-12
    assert np.mean([report.iterations for report in layer.reports]) < 45
    fw.check(lambda s: layer(s, start=guesses, warm_start=True)[:1], states, tolerance=1e-4)
    assert all(report.resolved and report.iterations <= 6 for report in layer.reports)


@pytest.mark.parametrize(
    ("shapes", "lead"),
    [
        ([(2, 4, 3), (2, 4), (2, 4, 3)], (2, 4)),
        ([(4, 3), (2, 1), (2, 4, 3)], (2, 4)),
        ([(2, 1, 3), (4,), (1, 1, 3)], (2, 4)),
        ([(3,), (), (5, 3)], (5,)),
        ([(1, 3), (3,), (3, 3)], (3,)),
        ([(1, 3), (), (1, 3)], (1,)),
        ([(0, 3), (), (0, 3)], (0,)),
    ],
)
@in_pytorch_alone
def test_batch_axes_broadcast(fw, shapes, lead):
    p, radius, start = (np.random.default_rng(k).uniform(1, 2, shape) for k, shape in enumerate(shapes))
    z, y, status = fw.call(make(fw, distance, h=on_sphere), p, radius, start=start, return_status=True)
    assert (z.shape, y.shape, status.shape) == ((*lead, 3), (*lead, 1), lead)
    close(z, np.broadcast_to(radius[..., None] * unit(p), z.shape))


def test_the_functions_tell_the_batch_axes_where_the_start_does_not():
    layer = make(Torch(), lambda z, A, p: z @ A @ z / 2 - z.dot(p))
    A = np.diag([1.0, 2, 4])
    for p, start in [(POINTS, np.zeros(3)), (POINTS[:3], np.zeros((3, 3))), (POINTS.reshape(2, 2, 3), np.zeros(3))]:
        close(Torch().call(layer, A, p, start=start)[0], p / [1, 2, 4])


def test_a_shared_vector_stays_shared_in_a_batch_of_its_length():
    layer = make(Torch(), lambda z, p, shift: distance(z, p + shift))
    for count in (4, 3):
        z, _ = Torch().call(layer, POINTS[:count], POINTS[0], start=np.zeros((count, 3)))
        close(z, POINTS[:count] + POINTS[0])


def test_vmap_makes_one_batch_and_jacobians_have_the_closed_form(fw):
    layer, radii = make(fw, distance, h=on_sphere), np.array([1.0, 2.0])
    nested = fw.vmap(lambda r: fw.vmap(lambda p: layer(p, r, start=p)[0])(fw.array(POINTS)))
    jacobian = fw.jacobian(nested, radii)
    assert len(layer.reports) == 8
    close(jacobian, np.eye(2)[:, None, None] * unit(POINTS)[..., None])


def test_failed_items_get_their_statuses_and_leave_the_others_gradients_alone(fw):
    # The items are solved, infeasible, unbounded and undefined. The last two have no derivative in a.
    def f(z, a, bound, weight):
        return weight * (fw.xp.sqrt(a) * z[0] ** 2 - 2 * z[0]) + (z[1] - 3) ** 2

    layer = make(fw, f, lambda z, a, bound, weight: bound - z[1] ** 2)
    a, bound, start = np.array([4.0, 4, 0, -1]), np.array([1.0, -1, 1, 1]), np.zeros((4, 2))
    z, y, status = fw.call(layer, a, bound, 1.0, start=start, return_status=True)
    assert status.tolist() == [0, -1, -2, -4]
    assert [report is None for report in layer.reports] == [False, True, True, True]
    close(z, [[0.5, 1], [0, 0], [0, 0], [0, 0]])
    solve = lambda *v: layer(*v, start=start, return_status=True)[:1]  # noqa: E731
    in_a, in_bound, in_weight = fw.vjp(solve, [a, bound, 1.0], [np.ones((4, 2))])
    close(np.hstack([in_a, in_bound, in_weight]), [-1 / 16, 0, 0, 0, 0.5, 0, 0, 0, 0])
    close(np.hstack(fw.vjp(solve, [-1 - a, bound, 1.0], [np.ones((4, 2))])), 0)

    for i, kind, words in [(1, "infeasible", "locally infeasible"), (2, "unbounded", "unbounded")]:
        with pytest.raises(dopt.SolverError, match=f"item 1: .*{words}") as error:
            fw.call(layer, a[[0, i, 0, 0]], bound[[0, i, 0, 0]], 1.0, start=start)
        assert error.value.status == kind
    with pytest.raises(dopt.InputError, match="not finite at start"):
        fw.call(layer, a[3], bound[3], 1.0, start=start[0])


def test_only_the_items_whose_minimum_is_on_a_relus_kink_fail():
    layer = make(Torch(), lambda z, p: distance(z, p) + 2 * z.relu().sum())
    z, _, status = layer(torch.tensor([-1, 0.5, 2]), start=torch.full((3, 1), 3.0), return_status=True)
    assert status.tolist() == [0, -3, 0]
    close(z, [[-1], [0], [1]], 1e-6)


def test_the_error_of_an_item_that_does_not_converge_says_so():
    with pytest.raises(dopt.SolverError, match="did not converge") as error:
        make(Torch(), lambda z: (z - 0.3).abs().sum())(start=[2.0, -1.0])
    assert error.value.status == "failed"


SADDLES = {
    "a maximum": (lambda z: z.cos().sum(), None, None, [0.0], -1),
    "a saddle": (lambda z: z[0] ** 2 - z[1] ** 2 + z[1] ** 4 / 4, None, None, [1.0, 0], -1),
    "the top of a circle": (lambda z: z[1], None, lambda z: z @ z - 1, [0.0, 1], -1),
    "between bounds": (lambda z: -z @ z, lambda z: torch.cat([1 - z, 1 + z]), None, [0.0, 0], -2),
    "behind an obstacle": (lambda z: (z[0] - 0.5) ** 2 + z[1] ** 2, lambda z: z @ z - 1, None, [-2.0, 0], 0.25),
    "the most infeasible point": (lambda z: z[0] ** 2 + 2 * z[1] ** 2, None, lambda z: z @ z - 1, [0.0, 0], 1),
}


@pytest.mark.parametrize("name", SADDLES)
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_it_leaves_stationary_points_that_are_no_minima(name, dtype):
    *functions, start, least = SADDLES[name]
    z, _ = make(Torch(), *functions)(start=torch.tensor(start, dtype=dtype))
    assert z.dtype == dtype
    close(functions[0](z), least, 1e-6)


@in_pytorch_alone
def test_it_steps_back_from_nan(fw):
    # Newton's step from 10 is to −80.
    layer = make(fw, lambda z, a: (a * z - fw.xp.log(z)).sum() + 0 * fw.xp.sqrt(z).sum())
    close(fw.call(layer, np.array([1.0, 4.0]), start=np.full((2, 1), 10.0))[0], [[1], [0.25]])


@in_pytorch_alone
def test_an_infinite_bound_is_no_constraint(fw):
    layer = make(fw, distance, lambda z, p, upper: upper - z)
    upper = np.array([np.inf, 1.0])
    close(fw.call(layer, [2.0, 2.0], upper, start=np.zeros(2))[0], [2, 1])
    close(fw.jacobian(lambda p: layer(p, fw.array(upper), start=np.zeros(2))[0], [2.0, 2.0]), np.diag([1, 0]))


CONES = [
    {"z": 1, "l": 2, "q": [3]},
    {"r": [3], "s": [2]},
    {"ep": 1, "ed": 1},
    {"p": [0.3], "pnd": [[0.4, 0.6]]},
    {"bl": [-1.0], "bu": [0.5], "cs": [2]},
]


@pytest.mark.parametrize("cones", CONES, ids=lambda cones: "-".join(cones))
def test_every_cone_agrees_with_the_conic_layer_after_a_change_of_variables(cones):
    # With x = sinh z, this is the projection of p onto the cone.
    layer = dopt.torch.NonlinearLayer(lambda z, p: distance(z.sinh(), p) / 2, lambda z, p: z.sinh(), cones=cones)
    rng, eye = np.random.default_rng(3), torch.eye(6, dtype=torch.float64)
    p, weights = torch.tensor(2 * rng.normal(size=(5, 6)), requires_grad=True), torch.tensor(rng.normal(size=6))
    z, y = layer(p, start=rng.normal(size=(5, 6)))
    x, multipliers, _ = dopt.torch.ConicLayer(cones)(-eye, 0 * weights, -p, eye)
    for ours, theirs in [(z.sinh(), x), (y, multipliers)]:
        close(ours.detach(), theirs.detach())
        close(*(torch.autograd.grad((r @ weights).sum(), p, retain_graph=True)[0] for r in (ours, theirs)), 1e-7)


@pytest.mark.parametrize("name", [*list(PROBLEMS)[::5], "hs33", "hs39"])
def test_hock_and_schittkowskis_problems_reach_their_published_values(name):
    problem = PROBLEMS[name]
    assert is_published(problem, value_at(problem, by_layer(problem, np.array(problem.start))))


@pytest.mark.parametrize("limit", [{"max_iterations": 3}, {"time_limit": 1e-9}])
def test_a_limit_returns_a_rough_point_with_a_finite_gradient(limit):
    layer = dopt.torch.NonlinearLayer(*swing_up(torch, torch.cat, 10), solver_args=limit)
    states, guesses = map(torch.tensor, pendulums(6, 10))
    with pytest.warns(dopt.DerivativeWarning) as caught:
        z, _, status = layer(states.requires_grad_(), start=guesses, return_status=True)
        z.sum().backward()
    assert re.match("item 0: .*limit", str(caught[0].message))
    assert status.tolist() == [1] * 6 and states.grad.isfinite().all()
    assert all("rough" in r.warnings and r.iterations == limit.get("max_iterations", 1) for r in layer.reports)


def test_a_limit_may_stop_it_where_the_objective_is_concave():
    layer = dopt.torch.NonlinearLayer(lambda z, p: (0.1 * (z - p)).cos().sum())
    p = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    with pytest.warns(dopt.DerivativeWarning):
        z, _, status = layer(p, start=[1e-4, 1e-4], solver_args={"max_iterations": 1}, return_status=True)
        z.sum().backward()
    assert status == 1 and z.detach().abs().max() < 5 and p.grad.isfinite().all()


@pytest.mark.parametrize("f", [torch.exp, lambda z: z**3], ids=["not attained", "an inflection"])
def test_a_point_at_which_the_gradient_merely_fades_is_not_called_solved(f):
    with pytest.warns(dopt.DerivativeWarning, match="does not settle"):
        dopt.torch.NonlinearLayer(f)(start=torch.ones(1, dtype=torch.float64))


OUTCOMES = {
    "conflicting bounds": (torch.sum, lambda z: torch.stack([z[0] - 2, 1 - z[0], z[1]]), None, -1),
    "conflicting equalities": (torch.sum, None, lambda z: z.sum() - z.new_tensor([1, 2]), -1),
    "a disc and a half-plane": (torch.sum, lambda z: torch.stack([1 - z @ z, z.sum() - 3]), None, -1),
    "a concave objective": (lambda z: -z @ z, None, None, -2),
    "a ray": (lambda z: -z.sum(), lambda z: z, None, -2),
    "repeated equalities": (lambda z: z @ z, None, lambda z: (z.sum() - 1).expand(2), 0),
    "a minimum at the edge of the domain": (lambda z: (z**1.5 + z).sum(), lambda z: z, None, 0),
}


@pytest.mark.parametrize("name", OUTCOMES)
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_outcomes(name, dtype):
    *functions, status = OUTCOMES[name]
    assert make(Torch(), *functions)(start=torch.tensor([1, 2], dtype=dtype), return_status=True)[2] == status


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_of_the_functions_and_of_the_variables_do_not_matter(scale):
    layer = make(
        Torch(), lambda z, p: distance(z / scale, p) * scale, h=lambda z, p: on_sphere(z / scale, p, 1) / scale
    )
    z, _ = Torch().call(layer, POINTS, start=np.full((4, 3), scale))
    close(z / scale, unit(POINTS), 1e-12)


def test_a_start_at_which_the_functions_are_huge_does_not_blunt_the_end():
    layer = make(Torch(), lambda z: (z.exp() - z).sum(), lambda z: 0.5 - z[0].exp())
    close(layer(start=torch.tensor([40.0, -40], dtype=torch.float64))[0], [np.log(0.5), 0], 1e-12)


def test_a_warm_start_that_fails_gives_way_to_the_start():
    layer, fw = make(Torch(), lambda z, a: (z - (z - a).log()).sum()), Torch()
    fw.call(layer, [0.0, 0.0], start=np.full((2, 1), 9.0))
    z, _ = fw.call(layer, [0.1, 5.0], start=np.full((2, 1), 9.0), warm_start=True)
    close(z, [[1.1], [6]])
    assert [report.resolved for report in layer.reports] == [True, False]


@in_pytorch_alone
def test_pytorchs_threads_are_as_they_were_after_an_error_in_the_functions(fw):
    def f(z):
        if z.requires_grad:
            raise ZeroDivisionError
        return z @ z

    before = torch.get_num_threads()
    with pytest.raises(ZeroDivisionError):
        make(fw, f)(start=[1.0])
    assert torch.get_num_threads() == before


@in_pytorch_alone
def test_verbose_prints_each_iteration_of_each_item(fw, capsys):
    layer = make(fw, distance, h=on_sphere, verbose=True)
    fw.call(layer, POINTS[:2], 1.0, start=np.ones((2, 3)))
    lines = re.findall(r"item 1: iteration +\d+ +objective", capsys.readouterr().out)
    assert len(lines) >= layer.reports[1].iterations > 0


def test_single_precision(fw):
    with jax.enable_x64(False):
        layer, p = make(fw, distance, h=on_sphere), POINTS.astype(np.float32)
        z, _ = fw.call(layer, p, np.float32(1), start=np.ones_like(p))
        (gradient,) = fw.vjp(lambda r: layer(fw.array(p), r, start=p)[:1], [np.float32(1)], [z])
    assert z.dtype == gradient.dtype == np.float32
    close(z, unit(p), 1e-6)
    close(gradient, 4, 1e-5)


def test_a_good_point_without_multipliers_is_accepted(fw):
    layer = make(fw, lambda z, r: -z[0], h=lambda z, r: z @ z - r**2)
    close(np.hstack(fw.call(layer, 1.0, solution=np.array([1, 1e-13]))), [1, 0, -0.5])
    close(fw.jacobian(lambda r: layer(r, solution=np.array([1, 1e-13]))[0], 1.0), [1, 0])


def test_second_derivatives_are_refused(fw):
    layer = make(fw, distance, h=on_sphere)
    for outer, inner in [(fw.jacfwd, fw.jacrev), (fw.jacrev, fw.jacrev), (fw.jacrev, fw.jacfwd)]:
        outer = (lambda f, mode=outer: jax.jit(mode(f))) if isinstance(fw, Jax) else outer  # tracing shows it
        with pytest.raises(NotImplementedError, match="first derivatives"):
            outer(inner(lambda p: layer(p, 1.0, start=np.ones(3))[0]))(fw.array(POINTS[0]))


@in_pytorch_alone
def test_a_derivative_that_does_not_exist_warns(fw):
    layer = make(fw, distance, lambda z, p: z)
    with pytest.warns(dopt.DerivativeWarning, match="item 1: .*kink"):
        fw.vjp(lambda p: layer(p, start=np.ones((2, 2)))[:1], [[[1.0, -1.0], [0.0, 1.0]]], [np.ones((2, 2))])


def test_bad_calls_are_explained(fw):
    layer, p = make(fw, distance, h=on_sphere), fw.array(POINTS)
    for call, words in [
        (lambda: layer(p, 1.0), "either start"),
        (lambda: layer(p, 1.0, start=p, solution=p), "not both"),
        (lambda: layer(p, 1.0, start=1.0), "start must be a vector"),
        (lambda: layer(p, 1.0, start="middle"), "start must be an array"),
        (lambda: layer(p[:, :2], 1.0, start=p), r"batch \(4,\).*broadcast"),
        (lambda: layer(p, 1.0, start=p, solver_args={"eps": 1}), "max_iterations, time_limit and verbose"),
        (lambda: make(fw, lambda z: z)(start=p), "f must return one number"),
        (lambda: make(fw, distance, lambda z, p: [z[0], z[1]])(p, start=p), "G must return a real"),
        (lambda: make(fw, distance, lambda z, p: z, cones={"q": [4]})(p, start=p), "4 rows, but G has 3"),
    ]:
        with pytest.raises(dopt.InputError, match=words):
            call()


def test_a_networks_weights_get_gradients_by_autograd_and_under_torch_func():
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1)).double()

    class Energy(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.network = network

        def forward(self, z, p):
            return self.network(z) + distance(z, p)

    layer, p = dopt.torch.NonlinearLayer(Energy(), lambda z, p: 1 - z @ z), torch.tensor(POINTS)

    def solve(weight):
        return torch.func.functional_call(layer, {"f.network.0.weight": weight}, (p,), {"start": 0 * p})[:1]

    weight = network[0].weight
    Torch().check(solve, weight.detach().numpy())
    layer(p, start=0 * p)[0].sum().backward()
    close(weight.grad, torch.func.grad(lambda w: solve(w)[0].sum())(weight.detach()).detach())
    with torch.inference_mode():
        close(layer(p + 0, start=0 * p)[0], solve(weight.detach())[0])


def test_functions_may_close_over_what_is_mapped_and_differentiated(fw):
    def solve(p):
        return make(fw, lambda z: distance(z, p), h=lambda z: z @ z - 1)(start=fw.array(np.ones(3)))[0]

    close(fw.numpy(fw.vmap(solve)(fw.array(POINTS))), unit(POINTS))
    p = POINTS[0]
    close(fw.jacobian(solve, p), (np.eye(3) - np.outer(unit(p), unit(p))) / np.linalg.norm(p))


def test_jax_cuts_a_batch_with_several_axes_into_tiles():
    layer, (states, guesses) = dopt.jax.NonlinearLayer(*swing_up(jnp, jnp.concatenate, 8)), pendulums(36, 8)
    reference = dopt.torch.NonlinearLayer(*swing_up(torch, torch.cat, 8))
    states, guesses = states.reshape(4, 9, 2), guesses[:9]
    gradient = jax.jit(jax.grad(lambda s: layer(s, start=guesses[None])[0].sum()))(states)
    close(gradient, Torch().vjp(lambda s: reference(s, start=guesses[None])[:1], [states], [np.ones((4, 9, 24))])[0])
    assert len(layer.reports) == 36 and layer.reports[-1].solves[-1].error < 1e-8
    assert jax.jit(lambda s: layer(s, start=guesses[:0]))(states[0, :0])[0].shape == (0, 24)


def test_jax_sees_a_closure_change_between_calls():
    shift = {"by": 1.0}
    layer = dopt.jax.NonlinearLayer(lambda z: distance(z, shift["by"]))
    for shift["by"] in (1.0, 2.0):
        close(layer(start=np.zeros(1))[0], shift["by"])


def test_jit_of_a_scan_reduces_the_earlier_problems_again():
    layer = dopt.jax.NonlinearLayer(lambda z, p, w: distance(z, w["scale"] * p), h=lambda z, p, w: z @ z - 1)

    def rollout(project, weights):
        def step(p, _):
            return project(p + 0.3, weights), None

        return (jax.lax.scan(step, jnp.asarray(POINTS), length=3)[0] * POINTS).sum()

    def by_layer(p, weights):
        return jax.vmap(lambda p: layer(p, weights, start=p)[0])(p)

    def by_formula(p, weights):
        return weights["scale"] * p / jnp.linalg.norm(weights["scale"] * p, axis=1, keepdims=True)

    weights = {"scale": jnp.array([1.0, 2.0, 0.5])}
    ours, theirs = (
        jax.jit(jax.value_and_grad(rollout, 1), static_argnums=0)(way, weights) for way in (by_layer, by_formula)
    )
    close(ours[0], theirs[0])
    close(ours[1]["scale"], theirs[1]["scale"])


def test_statuses_and_errors_under_jit():
    layer = dopt.jax.NonlinearLayer(distance, h=lambda z, p, level: z @ z - level)
    solve = jax.jit(
        lambda level, status: layer(POINTS[:2], level, start=POINTS[:2], return_status=status), static_argnums=1
    )
    z, _, status = Jax().call(lambda level: solve(level, True), [-1.0, 1.0])
    assert status.tolist() == [-1, 0]
    close(z, [np.zeros(3), unit(POINTS[1])])
    with pytest.raises(Exception, match="item 0: the problem is locally infeasible"):
        jax.block_until_ready(solve(jnp.array([-1.0, 1.0]), False))

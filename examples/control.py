"""A control policy in JAX: tune a constrained one-step controller through its own simulations.

The policy minimizes the input's cost plus ‖S(Ax + Bu)‖² over bounded inputs u. Learning S teaches it
to look beyond the next step.
"""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np

from dopt.jax import CvxpyLayer

# A mass on a line: its position and speed, pushed by a force.
A, B = np.array([[1.0, 0.2], [0.0, 1.0]]), np.array([[0.02], [0.2]])
INPUT_COST, HORIZON, RUNS, STEPS = 0.1, 20, 8, 30


def main() -> tuple[float, float]:
    """Returns the first and the last cost."""
    # To keep the problem DPP, the products SAx and SB are its parameters.
    u, drift, gain = cp.Variable(1), cp.Parameter(2), cp.Parameter((2, 1))
    objective = INPUT_COST * cp.sum_squares(u) + cp.sum_squares(drift + gain @ u)
    policy = CvxpyLayer(cp.Problem(cp.Minimize(objective), [u >= -1, u <= 1]), [drift, gain], [u])

    def simulate(S: jax.Array, start: jax.Array) -> jax.Array:
        def advance(state: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
            (force,) = policy(S @ A @ state, S @ B)
            return A @ state + B @ force, state @ state + INPUT_COST * force @ force

        return jax.lax.scan(advance, start, length=HORIZON)[1].mean()

    # vmap turns the runs into one batch for each step of the horizon.
    starts = jax.random.normal(jax.random.key(0), (RUNS, 2))
    cost_and_gradient = jax.jit(jax.value_and_grad(lambda S: jax.vmap(simulate, (None, 0))(S, starts).mean()))
    S, costs = 0.3 * jnp.eye(2), []
    for step in range(STEPS):
        cost, gradient = cost_and_gradient(S)
        S -= 0.1 * gradient / jnp.linalg.norm(gradient)
        costs.append(float(cost))
        if step % 10 == 0 or step == STEPS - 1:
            print(f"step {step:3}   cost {costs[-1]:.3f}")
    return costs[0], costs[-1]


if __name__ == "__main__":
    main()

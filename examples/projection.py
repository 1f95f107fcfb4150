"""A projection layer in PyTorch: learn a polytope from points and their projections onto it."""

import cvxpy as cp
import torch

from dopt.torch import CvxpyLayer

DIMENSION, FACES, POINTS, STEPS = 4, 6, 64, 100


def main() -> tuple[float, float]:
    """Returns the first and the last loss."""
    x, point = cp.Variable(DIMENSION), cp.Parameter(DIMENSION)
    normals, offsets = cp.Parameter((FACES, DIMENSION)), cp.Parameter(FACES)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [normals @ x <= offsets])
    project = CvxpyLayer(problem, parameters=[point, normals, offsets], variables=[x])

    torch.manual_seed(0)
    points, hidden = 2 * torch.randn(POINTS, DIMENSION), torch.randn(FACES, DIMENSION)
    (targets,) = project(points, hidden, torch.ones(FACES))

    # The points are a batch. The polytope is shared, so its gradient is summed over them.
    learned = (hidden + 0.5 * torch.randn_like(hidden)).requires_grad_()
    optimiser, losses = torch.optim.Adam([learned], lr=0.05), []
    for step in range(STEPS):
        (projections,) = project(points, learned, torch.ones(FACES), warm_start=True)
        loss = (projections - targets).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
        if step % 20 == 0 or step == STEPS - 1:
            print(f"step {step:3}   loss {losses[-1]:.2e}")
    return losses[0], losses[-1]


if __name__ == "__main__":
    main()

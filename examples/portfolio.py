"""Portfolio learning in PyTorch: train a forecast and a risk model by the portfolios that they choose.

The market is simulated, and the loss is reported on days that training never sees.
"""

import argparse

import cvxpy as cp
import torch

from dopt.torch import CvxpyLayer

ASSETS, SIGNALS, DAYS, BATCH, STEPS = 8, 3, 1024, 64, 100


class Investor(torch.nn.Module):
    """Maps each day's signals to long-only weights."""

    def __init__(self) -> None:
        super().__init__()
        weights = cp.Variable(ASSETS, nonneg=True)
        forecast, risk = cp.Parameter(ASSETS), cp.Parameter((ASSETS, ASSETS), PSD=True)
        utility = forecast @ weights - cp.quad_form(weights, risk)
        problem = cp.Problem(cp.Maximize(utility), [cp.sum(weights) == 1])
        self.allocate = CvxpyLayer(problem, parameters=[forecast, risk], variables=[weights])
        self.forecast = torch.nn.Linear(SIGNALS, ASSETS)
        self.factor = torch.nn.Parameter(torch.eye(ASSETS))

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        risk = self.factor @ self.factor.T + 0.1 * torch.eye(ASSETS)
        return self.allocate(self.forecast(signals), risk)[0]


def regret(weights: torch.Tensor, returns: torch.Tensor) -> torch.Tensor:
    """The mean return given up against perfect foresight, plus the variance."""
    earned = (weights * returns).sum(dim=1)
    return (returns.amax(dim=1) - earned).mean() + earned.var()


def main(plot: str | None = None) -> tuple[float, float]:
    """Returns the loss on the held-out days, before and after training."""
    torch.manual_seed(0)
    signals = torch.randn(DAYS, SIGNALS)
    returns = signals @ (0.3 * torch.randn(SIGNALS, ASSETS)) + 0.1 * torch.randn(DAYS, ASSETS)
    investor, held_out = Investor(), DAYS // 4
    optimiser = torch.optim.Adam(investor.parameters(), lr=0.05)

    @torch.no_grad()
    def evaluate(step: int) -> float:
        loss = regret(investor(signals[:held_out]), returns[:held_out]).item()
        print(f"step {step:3}   held-out loss {loss:.3f}")
        return loss

    losses, untrained = [evaluate(0)], investor(signals[:held_out]).detach()
    for step in range(1, STEPS + 1):
        days = torch.randint(held_out, DAYS, (BATCH,))
        optimiser.zero_grad()
        regret(investor(signals[days]), returns[days]).backward()
        optimiser.step()
        if step % 25 == 0:
            losses.append(evaluate(step))
    if plot:
        draw(plot, returns[:held_out], untrained, investor(signals[:held_out]).detach())
    return losses[0], losses[-1]


def draw(path: str, returns: torch.Tensor, untrained: torch.Tensor, trained: torch.Tensor) -> None:
    """Plots what the portfolios earn on the held-out days, and the trained weights on the first of them."""
    from matplotlib.figure import Figure

    figure = Figure((9, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    for name, weights in ("before training", untrained), ("after training", trained):
        left.plot((weights * returns).sum(dim=1).cumsum(dim=0), label=name)
    left.plot(returns.amax(dim=1).cumsum(dim=0), "k:", label="perfect foresight")
    left.set(xlabel="held-out day", ylabel="sum of returns")
    left.legend()
    figure.colorbar(right.imshow(trained[:30].T.numpy(), cmap="Blues", aspect="auto"), label="weight after training")
    right.plot(returns[:30].argmax(dim=1), ".", color="C1")
    right.set(xlabel="held-out day", ylabel="asset (dot: the day's best)")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="a file to draw the results in, such as plot.png")
    main(parser.parse_args().plot)

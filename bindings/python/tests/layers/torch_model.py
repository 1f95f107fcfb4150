"""A model around a layer. It imports little, since every process of a distributed test loads it."""

import pickle
import sys

import numpy as np
import torch

POINTS = torch.tensor(2 * np.random.default_rng(1).standard_normal((4, 4)))


class Model(torch.nn.Module):
    def __init__(self, layer, G, h):
        super().__init__()
        self.G, self.h = torch.nn.Parameter(torch.tensor(G)), torch.nn.Parameter(torch.tensor(h))
        self.layer = layer

    def forward(self, points):
        return self.layer(2 * points.sin(), self.G, self.h)[0].square().sum(-1).mean()


def gradients(model, run=None, points=POINTS):
    model.zero_grad()
    (run or model)(points).backward()
    return torch.cat([parameter.grad.ravel() for parameter in model.parameters()]).numpy()


def train_on_half(rank, pickled, port, folder):
    torch.distributed.init_process_group("gloo", init_method=f"tcp://127.0.0.1:{port}", rank=rank, world_size=2)
    model = torch.nn.parallel.DistributedDataParallel(pickle.loads(pickled))
    np.save(folder / f"{rank}.npy", gradients(model, None, POINTS[2 * rank : 2 * rank + 2]))
    assert "cvxpy" not in sys.modules  # only building a layer needs it
    torch.distributed.destroy_process_group()

import warnings

import pytest
import torch
from frameworks import Jax, Torch

import dopt

# If its first backward pass follows a compilation, PyTorch refuses any later one in a forked process.
torch.ones((), requires_grad=True).backward()


@pytest.fixture(params=[Torch, Jax], ids=["torch", "jax"])
def fw(request):
    return request.param()


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", dopt.DerivativeWarning)
        yield

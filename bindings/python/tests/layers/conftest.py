import warnings

import pytest
from frameworks import Jax, Torch

import dopt


@pytest.fixture(params=[Torch, Jax], ids=["torch", "jax"])
def fw(request):
    return request.param()


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", dopt.DerivativeWarning)
        yield

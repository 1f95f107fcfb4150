"""PyTorch's functions for the steps of a formula."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from dopt._layers.formula import Dialect


def _or_nan(function: Callable[[Tensor], Any], matrices: Tensor) -> Tensor:
    result, failure = function(matrices)
    return torch.where(failure[..., None, None] == 0, result, torch.nan)


TORCH = Dialect(
    torch,
    Tensor.double,
    {
        "constant": functools.partial(torch.as_tensor, device="cpu"),
        "detach": Tensor.detach,
        "sort": lambda x: x.sort().values,
        "ndtr": torch.special.ndtr,
        "inv": functools.partial(_or_nan, torch.linalg.inv_ex),
        "cholesky": functools.partial(_or_nan, torch.linalg.cholesky_ex),
        "eigvals": torch.linalg.eigvals,
    },
)

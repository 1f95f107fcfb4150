"""Differentiable optimisation layers for PyTorch."""

from dopt._versions import require

require("torch")

from dopt.torch._layers import ConicLayer, CvxpyLayer
from dopt.torch._nonlinear import NonlinearLayer

__all__ = ["ConicLayer", "CvxpyLayer", "NonlinearLayer"]

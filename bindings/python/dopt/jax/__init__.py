"""Differentiable optimisation layers for JAX."""

from dopt._versions import require

require("jax")

from dopt.jax._layers import ConicLayer, CvxpyLayer
from dopt.jax._nonlinear import NonlinearLayer

__all__ = ["ConicLayer", "CvxpyLayer", "NonlinearLayer"]

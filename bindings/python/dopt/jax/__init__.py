"""Differentiable optimisation layers for JAX."""

from dopt._versions import require

require("jax")

from dopt.jax._layers import ConicLayer, CvxpyLayer

__all__ = ["ConicLayer", "CvxpyLayer"]

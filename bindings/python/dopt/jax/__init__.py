"""Differentiable optimisation layers for JAX."""

from dopt.jax._layers import ConicLayer, CvxpyLayer

__all__ = ["ConicLayer", "CvxpyLayer"]

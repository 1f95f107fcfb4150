"""One face for both frameworks, so that a test runs through each. Values go in and out as NumPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import torch

import dopt.jax
import dopt.torch

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)  # for shard_map


class Framework:
    def call(self, function, *values, **options):
        return [self.numpy(result) for result in function(*map(self.array, values), **options)]

    def jacobian(self, function, *values, wrt=0):
        """The Jacobian of a function with one result, which both modes must agree on."""
        arrays = [self.array(value) for value in values]
        reverse, forward = (self.numpy(mode(function, wrt)(*arrays)) for mode in (self.jacrev, self.jacfwd))
        np.testing.assert_allclose(forward, reverse, atol=1e-8 * max(1, np.abs(reverse).max(initial=0)))
        return reverse

    def check(self, function, *values, tolerance=1e-6):
        """Holds a VJP and a JVP, in every value at once, against central differences."""
        rng = np.random.default_rng(0)
        values = [np.asarray(value) * 1.0 for value in values]
        directions = [noise(rng, value) for value in values]
        step = 1e-5
        after, before = (
            self.call(function, *(v + sign * step * d for v, d in zip(values, directions, strict=True)))
            for sign in (1, -1)
        )
        expected = [(a - b) / (2 * step) for a, b in zip(after, before, strict=True)]
        for change, wanted in zip(self.jvp(function, values, directions), expected, strict=True):
            np.testing.assert_allclose(change, wanted, atol=tolerance, rtol=tolerance)
        seeds = [noise(rng, change) for change in expected]
        gradients = self.vjp(function, values, seeds)
        np.testing.assert_allclose(inner(gradients, directions), inner(seeds, expected), atol=tolerance, rtol=tolerance)


class Torch(Framework):
    CvxpyLayer, ConicLayer, xp = dopt.torch.CvxpyLayer, dopt.torch.ConicLayer, torch
    jacrev, jacfwd, vmap = map(staticmethod, (torch.func.jacrev, torch.func.jacfwd, torch.vmap))

    def array(self, value):
        return torch.tensor(np.asarray(value))

    def numpy(self, array):
        return array.numpy(force=True)

    def jvp(self, function, values, directions):
        arrays = (tuple(map(self.array, group)) for group in (values, directions))
        return [self.numpy(change) for change in torch.func.jvp(function, *arrays)[1]]

    def vjp(self, function, values, seeds):
        arrays = [self.array(value).requires_grad_() for value in values]
        gradients = torch.autograd.grad(function(*arrays), arrays, [self.array(seed) for seed in seeds])
        return [self.numpy(gradient) for gradient in gradients]


class Jax(Framework):
    CvxpyLayer, ConicLayer, xp = dopt.jax.CvxpyLayer, dopt.jax.ConicLayer, jnp
    jacrev, jacfwd, vmap = map(staticmethod, (jax.jacrev, jax.jacfwd, jax.vmap))
    array, numpy = staticmethod(lambda value: jnp.asarray(np.asarray(value))), staticmethod(np.asarray)

    def jvp(self, function, values, directions):
        arrays = (tuple(map(self.array, group)) for group in (values, directions))
        return [self.numpy(change) for change in jax.jvp(function, *arrays)[1]]

    def vjp(self, function, values, seeds):
        # JAX's complex cotangents are the conjugates of PyTorch's.
        _, pull = jax.vjp(function, *map(self.array, values))
        return [np.conj(gradient) for gradient in pull(tuple(self.array(np.conj(seed)) for seed in seeds))]


def noise(rng, like):
    real = rng.standard_normal(np.shape(like))
    return real + 1j * rng.standard_normal(np.shape(like)) if np.iscomplexobj(like) else real


def inner(left, right):
    return sum(np.vdot(a, b).real for a, b in zip(left, right, strict=True))


def close(actual, expected, tolerance=1e-8):
    np.testing.assert_allclose(actual, expected, atol=tolerance, rtol=tolerance)

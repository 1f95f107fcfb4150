"""What the PyTorch, JAX and CVXPY front ends share. Nothing here imports any of them."""

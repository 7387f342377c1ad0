"""Tensors, packed matrices, threads and seeded simulation."""

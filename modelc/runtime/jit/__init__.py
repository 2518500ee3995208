"""Compiling with numba: kernels, the solver's parts, their structs and vectors, and the cache."""

"""Hand-written vector maths, and the cache of compiled kernels."""

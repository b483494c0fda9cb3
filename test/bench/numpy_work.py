"""Prints the seconds that fixed NumPy work takes: dense algebra, and a state vector under many small gates."""

import sys
import time

import numpy as np

repeats = int(sys.argv[1])
began = time.perf_counter()
rng = np.random.default_rng(1)
matrix = rng.standard_normal((700, 700))
for _ in range(repeats):
    np.linalg.eigh(matrix @ matrix.T)

state = np.zeros((2,) * 18, complex)
state.flat[0] = 1
hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
for step in range(100 * repeats):
    state = np.moveaxis(np.tensordot(hadamard, state, (1, step % 18)), 0, step % 18)
assert abs(np.linalg.norm(np.fft.fft(state.ravel(), norm="ortho")) - 1) < 1e-9
print(time.perf_counter() - began)

"""The lowest eigenvalues of the Laplacian on the L-shape, by LOBPCG. The first is 9.6397238."""

import numpy as np
from scipy.sparse.linalg import lobpcg

import mfiga

space = mfiga.Space(mfiga.domains.l_shape(), degree=4, subdivisions=64)
A, M = mfiga.stiffness(space), mfiga.mass(space)
start = np.random.default_rng(0).standard_normal((space.size, 4))
values, vectors = lobpcg(A, start, B=M, M=mfiga.multigrid(A), largest=False, tol=1e-6, maxiter=60)

# The first mode is singular at the corner, so it converges slowly. The third is 2 pi^2.
print("eigenvalues:", ", ".join(f"{value:.6f}" for value in values))

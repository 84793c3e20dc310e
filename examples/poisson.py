"""Poisson's equation on the unit disk with scipy's cg. The solution is (1 - r^2) / 4."""

from scipy.sparse.linalg import cg

import mfiga

space = mfiga.Space(mfiga.domains.disk(), degree=4, subdivisions=32)
A = mfiga.stiffness(space)
b = mfiga.load(space, 1)
x, info = cg(A, b, M=mfiga.multigrid(A), rtol=1e-10)
if info != 0:
    raise RuntimeError("cg did not converge")

u = space.field(x)
error = u.l2_error(lambda x, y: (1 - x**2 - y**2) / 4)
print(f"{space.size} unknowns, u(0, 0) = {u([0, 0]):.8f}, L2 error {error:.1e}")

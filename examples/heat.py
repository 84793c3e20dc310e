"""The heat equation on the unit disk, by Crank-Nicolson with one multigrid setup for all steps."""

import numpy as np
from scipy.sparse.linalg import cg
from scipy.special import j0, jn_zeros

import mfiga

space = mfiga.Space(mfiga.domains.disk(), degree=3, subdivisions=16)
M, A = mfiga.mass(space), mfiga.stiffness(space)
dt, steps = 0.002, 50
left, right = M + dt / 2 * A, M - dt / 2 * A
cycle = mfiga.multigrid(left)

k = jn_zeros(0, 1)[0]  # the lowest mode decays like exp(-k^2 t)
u = mfiga.projectors.l2(space, lambda x, y: j0(k * np.hypot(x, y))).coefficients
for _ in range(steps):
    u, info = cg(left, right @ u, x0=u, M=cycle, rtol=1e-10)
    if info != 0:
        raise RuntimeError("cg did not converge")

centre = space.field(u)([0, 0])
print(f"u(0, 0) = {centre:.5f} at t = {steps * dt}; exactly {np.exp(-(k**2) * steps * dt):.5f}")

"""Recovering a heat source from temperatures at some points, with pylops."""

import numpy as np
import pylops

import mfiga

domain = mfiga.domains.square()
space = mfiga.Space(domain, degree=3, subdivisions=8)
A, M = mfiga.stiffness(space), mfiga.mass(space)


def source(x, y):
    return np.exp(-10 * ((x - 0.7) ** 2 + (y - 0.2) ** 2))


# The measurements come from a finer space, with noise.
rng = np.random.default_rng(0)
sensors = rng.uniform(-0.55, 1.35, (200, 2))
truth = mfiga.Poisson(mfiga.Space(domain, degree=4, subdivisions=16), source).solve().field
data = truth(sensors) + 1e-5 * rng.standard_normal(len(sensors))

# From a source's coefficients to the measurements. Stopping early regularises.
forward = mfiga.evaluation(space, sensors) @ mfiga.solver(A) @ M
found = space.field(
    pylops.optimization.basic.cgls(forward, data, x0=np.zeros(space.size), niter=60, tol=0)[0]
)

error = found.l2_error(source) / found.l2_error(0)
print(f"the source is recovered to {error:.0%}; its peak of 1 is {found([0.7, 0.2]):.2f}")

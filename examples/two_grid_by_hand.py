"""The paper's smoother and two-grid cycle, put together from the public operators."""

import numpy as np

import mfiga
from mfiga.operators import Identity, inverse

space = mfiga.Space(mfiga.domains.l_shape(), degree=3, subdivisions=16)
A, identity = mfiga.stiffness(space), Identity(space.size)
damping = 0.9

# The additive smoother: exact solves on edges and vertices, and the subspace-corrected mass
# smoother's block on each interior.
mass_smoother = mfiga.smoothers.mass(A)
terms = []
for piece in space.pieces:
    P = piece.embedding
    local = P.T @ mass_smoother @ P if piece.kind == "interior" else inverse(P.T @ A @ P)
    terms.append(P @ local @ P.T)
S = damping * sum(terms)

# Smooth, correct on the coarse grid, and smooth again.
R = mfiga.prolongation(space.coarsen(), space).T
before = S + R.T @ inverse(R @ A @ R.T) @ R @ (identity - A @ S)
by_hand = before + S @ (identity - A @ before)

built_in = mfiga.multigrid(A, smoother="mass", cycle="two-grid", damping=damping)
r = np.random.default_rng(0).standard_normal(space.size)
difference = np.linalg.norm(by_hand @ r - built_in @ r) / np.linalg.norm(built_in @ r)
print(built_in)
print(f"by hand it differs by {difference:.1e}")

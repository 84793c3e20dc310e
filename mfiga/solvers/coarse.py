"""The direct solver on the coarsest level."""

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.csgraph import connected_components

from mfiga.forms import Form
from mfiga.operators import Diagonal, Operator, as_operator, inverse


def direct_solver(A: Form) -> Operator:
    """The inverse of `A`, or a positive definite generalised inverse if constants are its kernel.

    Each part of the domain that floats is tied down by a spring at one unknown. For data that
    balance, the spring stays slack.
    """
    if A.shape[0] == 0:
        return Diagonal(np.zeros(0))
    matrix = A.tosparse()
    diagonal = matrix.diagonal()
    held = abs(matrix @ np.ones(len(diagonal))) > 1e-12 * abs(matrix).sum(axis=1)
    count, labels = connected_components(matrix, directed=False)
    springs = np.zeros(len(diagonal))
    for label in np.setdiff1d(np.arange(count), labels[held]):
        stiffest = np.argmax(diagonal * (labels == label))
        springs[stiffest] = diagonal[stiffest]
    # The factorisation wants symmetry to the last bit.
    return inverse(as_operator((matrix + matrix.T) / 2 + diags_array(springs)))

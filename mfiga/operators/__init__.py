"""Linear operators that scipy and pylops both take, and their algebra."""

from mfiga.operators.base import Operator
from mfiga.operators.block_diagonal import BlockDiagonal
from mfiga.operators.diagonal import Diagonal, Identity
from mfiga.operators.embedding import Embedding
from mfiga.operators.inverse import inverse
from mfiga.operators.kronecker import Kronecker
from mfiga.operators.matrix import as_operator

__all__ = [
    "BlockDiagonal",
    "Diagonal",
    "Embedding",
    "Identity",
    "Kronecker",
    "Operator",
    "as_operator",
    "inverse",
]

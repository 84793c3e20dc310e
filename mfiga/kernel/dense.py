"""Dense algebra on all threads, while BLAS itself is kept to one."""

from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from mfiga._typing import Floats
from mfiga.kernel.calls import call_all, parts
from mfiga.kernel.tables import address

# Fortran takes all arguments by their addresses.
_LETTERS, _NUMBERS = np.frombuffer(bytearray(b"NVL"), np.uint8), np.array([0.0, 1.0])
_PLAIN, _VECTORS, _LOWER = (address(_LETTERS[n:]) for n in range(3))
_ZERO, _ONE = address(_NUMBERS), address(_NUMBERS[1:])


@cache
def _routine(library: str, name: str) -> int:
    return get_cython_function_address(f"scipy.linalg.cython_{library}", name)


def eigenpairs(A: Floats, B: Floats) -> tuple[Floats, Floats]:
    """For stacks of symmetric matrices, ``A @ V = B @ V * values`` with ``V.T @ B @ V = I``.

    Each ``B`` must be positive definite. Returns the rising values, and ``V``.
    """
    A, B = (np.array(stack, float, order="C") for stack in (A, B))
    count, n = A.shape[:2]
    values, room = np.empty((count, n)), np.empty((count, 1 + 6 * n + 2 * n**2))
    integers, faults = np.empty((count, 3 + 5 * n), np.intc), np.empty((count, 1), np.intc)
    sizes = np.array([1, n, room.shape[1], integers.shape[1]], np.intc)
    one, size, much, many = (address(sizes[k:]) for k in range(4))
    each = (
        range(start := address(array), start + array.nbytes, array[0].nbytes)
        for array in (A, B, values, room, integers, faults)
    )
    calls = [
        (one, _VECTORS, _LOWER, size, a, size, b, size, w, spare, much, more, many, fault)
        for a, b, w, spare, more, fault in zip(*each, strict=True)
    ]
    owners = A, B, values, room, integers, faults, sizes
    work = count * n**2 * (3000.0 + 40 * n)
    call_all(_routine("lapack", "dsygvd"), calls, work, owners, len(parts(count, work)))
    if faults.any():
        raise np.linalg.LinAlgError("a local problem of the smoother is not positive definite")
    return values, A.mT


def multiply(A: Floats, B: Floats, out: Floats) -> None:
    """Store ``A @ B`` in `out`. Threads share it if all are float64 with contiguous rows."""
    work = 2.0 * out.size * len(B)
    shares, arrays = parts(len(A), work), (B, A, out)
    fit = (
        m.dtype == float and m.strides[1] == 8 and m.strides[0] >= 8 * m.shape[1] for m in arrays
    )
    if len(shares) < 2 or not all(fit):
        np.matmul(A, B, out=out)
        return
    # To Fortran, it is the product of the transposes.
    heights = [part.stop - part.start for part in shares]
    sizes = np.array([*B.shape, *(m.strides[0] // 8 for m in arrays), *heights], np.intc)
    k, n, ldb, lda, ldc, *rows = (address(sizes[i:]) for i in range(len(sizes)))
    b, calls = B.ctypes.data, []
    for part, m in zip(shares, rows, strict=True):
        a, c = A[part].ctypes.data, out[part].ctypes.data
        calls.append((_PLAIN, _PLAIN, n, m, k, _ONE, b, ldb, a, lda, _ZERO, c, ldc))
    call_all(_routine("blas", "dgemm"), calls, work, (arrays, sizes))

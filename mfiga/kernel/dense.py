"""Dense algebra on all threads, while BLAS itself is kept to one."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from mfiga._typing import Floats
from mfiga.kernel.calls import Batch, parts
from mfiga.kernel.tables import address

# Fortran takes all arguments by their addresses.
_LETTERS, _NUMBERS = np.frombuffer(bytearray(b"NVL"), np.uint8), np.array([0.0, 1.0])
_PLAIN, _VECTORS, _LOWER = (address(_LETTERS[n:]) for n in range(3))
_ZERO, _ONE = address(_NUMBERS), address(_NUMBERS[1:])


@cache
def _routine(library: str, name: str) -> int:
    return get_cython_function_address(f"scipy.linalg.cython_{library}", name)


def eigenpairs(A: Floats, B: Floats) -> Callable[[], tuple[Floats, Floats]]:
    """For stacks of symmetric matrices, ``A @ V = B @ V * values`` with ``V.T @ B @ V = I``.

    Each ``B`` must be positive definite. Other threads may work on it until the result is called,
    which gives the rising values, and ``V``.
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
    batch, owners = Batch(), (A, B, values, room, integers, faults, sizes, _LETTERS)
    batch.add(_routine("lapack", "dsygvd"), calls, count * n**2 * (3000.0 + 40 * n), owners)
    batch.start()

    def result() -> tuple[Floats, Floats]:
        batch.finish()
        if faults.any():
            raise np.linalg.LinAlgError("a local problem of the smoother is not positive definite")
        return values, A.mT

    return result


def multiply(A: Floats, B: Floats, out: Floats, batch: Batch) -> None:
    """Have `batch` store ``A @ B`` in `out`, which is float64 and has contiguous rows."""
    if not out.size:
        return
    A, B = (np.ascontiguousarray(one, float) for one in (A, B))
    work = 2.0 * out.size * len(B)
    shares, apart = parts(len(A), work / 8), max(out.strides[0] // 8, out.shape[1])
    # To Fortran, it is the product of the transposes.
    sizes = np.array([*B.shape, apart, *(part.stop - part.start for part in shares)], np.intc)
    (k, n, ldc, *rows), calls = range(at := address(sizes), at + sizes.nbytes, sizes.itemsize), []
    first, b, corner = address(A), address(B), address(out[0])
    for part, m in zip(shares, rows, strict=True):
        a, c = first + 8 * len(B) * part.start, corner + 8 * apart * part.start
        calls.append((_PLAIN, _PLAIN, n, m, k, _ONE, b, n, a, k, _ZERO, c, ldc))
    batch.add(_routine("blas", "dgemm"), calls, work, (A, B, out, sizes, _LETTERS, _NUMBERS))

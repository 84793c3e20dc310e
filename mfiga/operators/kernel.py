"""The kernel: sums of Kronecker products of banded or dense matrices, on many tensors at once.

Every block of the input is a C-ordered tensor with axes ``(i, j, k)``; in 2D ``j`` has length
one. A *train* on a block is ``sum(A[r] x B[r, s] x C[s])``, or ``sum(A[r] x C[r])`` in 2D, with
the factors stored as `Panels`. The lanes of a vector are ``LANES`` adjacent output rows ``i``.

Layout
------
tasks : (tasks, 7)
    A block, and the ranges of its output: panels in ``i``, half panels in ``j`` and in ``k``.
blocks : (blocks, 2)
    The range of the block's rows in `trains`.
trains : (trains, 4, 4)
    For each axis the address of the first factor, the doubles a matrix, the doubles a panel and
    the first row in `reach`. Then the two ranks; the second is zero in 2D.
reach : (panels, 6)
    `Pattern.reach` of all factors.
source, target : (places, rows, vector, shell, scale)
    ``places[block]`` is the shape, the offset in `vector`, and the first row in `rows`. Without
    `rows` a block is a slice of `vector`. Otherwise each line along ``k`` has a row that locates
    its first entry, its inner run and its last entry: ``n`` in `vector`, or ``~n`` in `shell`.
    `scale` multiplies the entries of `vector`. Arrays that are not used are empty.
job : (JOB_ROWS, 2)
    What one thread is given. The address and the length of `tasks`, `blocks`, `trains`, the
    trains' weights, `reach`, the arrays of `source` and of `target`, the factor on the result,
    the counts of tasks taken and done, the vector to add, and the thread's scratch array. Last,
    how often to poll for the other threads at the end, and the thread's report.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import carray, cfunc, njit, types, uint64

from mfiga._typing import Floats, Ints
from mfiga.operators.compiling import compile_kernel
from mfiga.operators.simd import LANES, WIDE, block_product, fetch_add, pointer, transpose

JOB_ROWS = 20
HALF = LANES // 2
#: Panels of a 2D task, which are the columns of its last stage.
SLABS = 4
#: Terms of a 2D train that pass through the cache together.
_CHUNK = 4
_ROWS, _COLUMNS = (8, 4) if WIDE else (4, 1)
# numba would compile a helper anew for each plain True or False that it is called with.
_YES, _NO = np.True_, np.False_
_tall1, _tall2 = (block_product(_ROWS, n) for n in (1, 2 if WIDE else 1))
_wide1, _wide2, _wide3, _wide4 = (block_product(HALF, min(n, _COLUMNS)) for n in (1, 2, 3, 4))

_LEAN: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_helper = njit(error_model="numpy", **_LEAN)
_inline = njit(inline="always")
Tensor = tuple[Ints, Ints, Floats, Floats, Floats]
Box = tuple[int, int, int, int, int, int]


@_helper
def _spread(
    out: int, step: int, x: int, row: int, count: int, a: int, size: int, terms: int, depth: int
) -> None:
    """The first axis: ``out[r, n, lane] = sum(A[r][lane, m] * x[m, n])`` for ``n < count``."""
    r = 0
    while r < terms:
        pair = WIDE and r + 1 < terms
        vectors = (a + 8 * r * size, 0, LANES, size)
        for n in range(0, count, _ROWS):
            target = (out + 8 * (r * step + n * LANES), LANES, step)
            if pair:
                _tall2(target, (x + 8 * n, 0, row), vectors, 1, depth, 1.0, False)
            else:
                _tall1(target, (x + 8 * n, 0, row), vectors, 1, depth, 1.0, False)
        r += 2 if pair else 1


@_helper
def _half(
    out: Any,
    scalars: Any,
    vectors: Any,
    columns: int,
    terms: int,
    depth: int,
    weight: float,
    add: bool,
) -> None:
    """Any other axis: half a panel times some columns of vectors, summed over terms."""
    for c in range(0, columns, _COLUMNS):
        o = (out[0] + 8 * c * out[2], out[1], out[2])
        v = (vectors[0] + 8 * c * vectors[3], vectors[1], vectors[2], vectors[3])
        if columns - c >= 4:
            _wide4(o, scalars, v, terms, depth, weight, add)
        elif columns - c == 3:
            _wide3(o, scalars, v, terms, depth, weight, add)
        elif columns - c == 2:
            _wide2(o, scalars, v, terms, depth, weight, add)
        else:
            _wide1(o, scalars, v, terms, depth, weight, add)


@_helper
def _half_panel(trains: Ints, t: int, axis: int, reach: Ints, half: int) -> tuple[int, int, int]:
    """The address, the first column and the depth of half a panel."""
    row, side = trains[t, axis, 3] + (half >> 1), half & 1
    first = reach[row, 2 + side]
    offset = (half >> 1) * trains[t, axis, 2] + (first - reach[row, 0]) * LANES + side * HALF
    return trains[t, axis, 0] + 8 * offset, first, reach[row, 4 + side] - first


@_helper
def _window(
    trains: Ints, t0: int, t1: int, axis: int, reach: Ints, h0: int, h1: int
) -> tuple[int, int]:
    """The first column that some half panels read, and how many."""
    low, high = 1 << 62, 0
    for t in range(t0, t1):
        for half in range(h0, h1):
            _, first, depth = _half_panel(trains, t, axis, reach, half)
            if depth > 0:
                low = first if first < low else low
                high = first + depth if first + depth > high else high
    return (low, high - low) if high > 0 else (0, 0)


@_helper
def _run(tensor: Tensor, block: int, line: int, k: int) -> tuple[int, bool, int]:
    """Where entry `k` of a line lies, whether that is in the shell, and where its run ends."""
    places, rows = tensor[0], tensor[1]
    length = places[block, 2]
    if len(rows) == 0:
        return places[block, 3] + line * length + k, False, length
    part = 0 if k == 0 else 1 if k < length - 1 else 2
    code, skip = rows[places[block, 4] + line, part], k - 1 if part == 1 else 0
    return (code if code >= 0 else ~code) + skip, code < 0, length - 1 if part == 1 else k + 1


@_helper
def _read(work: Floats, at: int, row: int, source: Tensor, block: int, box: Box) -> None:
    """Copy a box of the input to `work`, with `row` doubles for each ``i``."""
    i0, ni, j0, nj, k0, nk = box
    vector, shell, scale = source[2], source[3], source[4]
    for i in range(ni):
        for j in range(nj):
            k = k0
            while k < k0 + nk:
                place, outer, end = _run(source, block, (i0 + i) * source[0][block, 1] + j0 + j, k)
                end = end if end < k0 + nk else k0 + nk
                w, v = uint64(at + i * row + j * nk + k - k0), uint64(place)
                if outer or len(scale) == 0:
                    values = shell if outer else vector
                    for n in range(uint64(end - k)):
                        work[w + n] = values[v + n]
                else:
                    for n in range(uint64(end - k)):
                        work[w + n] = vector[v + n] * scale[v + n]
                k = end
        for m in range(nj * nk, row):
            work[at + i * row + m] = 0.0


@_helper
def _write(
    work: Floats,
    at: int,
    target: Tensor,
    block: int,
    line: int,
    k0: int,
    k1: int,
    alpha: float,
    addend: Floats,
) -> None:
    """Store part of a line of the output. The shell gets the plain result."""
    vector, shell, scale = target[2], target[3], target[4]
    k = k0
    while k < k1:
        place, outer, end = _run(target, block, line, k)
        end = end if end < k1 else k1
        w, v, count = uint64(at + k - k0), uint64(place), uint64(end - k)
        if len(scale) > 0 and not outer:
            for n in range(count):
                work[w + n] *= scale[v + n]
        values, factor = (shell, 1.0) if outer else (vector, alpha)
        if len(addend) > 0 and not outer:  # by way of `work`, as it may be the target itself
            factor = 1.0
            for n in range(count):
                work[w + n] = addend[v + n] + alpha * work[w + n]
        for n in range(count):
            values[v + n] = factor * work[w + n]
        k = end


@_helper
def _task(
    number: int, tables: Any, source: Tensor, target: Tensor, alpha: float, addend: Floats, work: Floats
) -> int:
    """Do one task and return zero, or return how long `work` must be for it."""
    tasks, blocks, trains, weights, reach = tables
    block, b0, b1 = tasks[number, 0], tasks[number, 1], tasks[number, 2]
    h0, h1, g0, g1 = tasks[number, 3], tasks[number, 4], tasks[number, 5], tasks[number, 6]
    t0, t1 = blocks[block, 0], blocks[block, 1]
    solid, rank, rank2 = target[0][block, 1] > 1, 0, _CHUNK
    for t in range(t0, t1):
        if trains[t, 3, 1] > 0:
            solid = True
            rank = trains[t, 3, 0] if trains[t, 3, 0] > rank else rank
            rank2 = trains[t, 3, 1] if trains[t, 3, 1] > rank2 else rank2
    i0, ni = _window(trains, t0, t1, 0, reach, 2 * b0, 2 * b1)
    j0, nj = _window(trains, t0, t1, 1, reach, h0, h1) if solid else (0, 1)
    k0, nk = _window(trains, t0, t1, 2, reach, g0, g1)

    # x[i, j, k] is the input, z[r, j, k, lane] and w[s, c, k, lane] follow the first and the
    # second axis, and y[c, k, lane] is the output. A column c is a row j in 3D, a panel in 2D.
    # Strides are odd numbers of vectors, which spreads them over the cache's sets.
    row = (nj * nk + LANES - 1) // LANES * LANES
    xrow, zterm = row | LANES, (row | 1) * LANES
    wcol = ((nk + LANES - 1) // LANES * LANES | 1) * LANES
    wide = (HALF * (g1 - g0) + LANES - 1) // LANES * LANES
    ycol = (wide | 1) * LANES
    base = np.int64(work.ctypes.data)
    x = -(base // 8) % LANES
    z = x + ni * xrow
    w = z + rank * zterm
    y = w + rank2 * HALF * wcol
    lines = y + (h1 - h0) * HALF * ycol
    if lines + LANES * wide > len(work):
        return lines + LANES * wide + LANES
    _read(work, x, xrow, source, block, (i0, ni, j0, nj, k0, nk))
    for n in range(uint64(lines - y)):
        work[uint64(y) + n] = 0.0

    for t in range(t0, t1):
        r1, r2 = trains[t, 3, 0], trains[t, 3, 1]
        asize, bsize, csize = trains[t, 0, 1], trains[t, 1, 1], trains[t, 2, 1]
        for r in range(0, r1, r1 if solid else _CHUNK):
            terms = r1 if solid else _CHUNK if r + _CHUNK < r1 else r1 - r
            for b in range(b0, b1):
                first = reach[trains[t, 0, 3] + b, 0]
                depth = reach[trains[t, 0, 3] + b, 1] - first
                out, step = (z, zterm) if solid else (w + (b - b0) * wcol, HALF * wcol)
                a = trains[t, 0, 0] + 8 * (r * asize + b * trains[t, 0, 2])
                start = base + 8 * (x + (first - i0) * xrow)
                _spread(base + 8 * out, step, start, xrow, row, a, asize, terms, depth)
            for h in range(h0, h1):
                columns = b1 - b0
                if solid:
                    a, first, depth = _half_panel(trains, t, 1, reach, h)
                    for k in range(0, nk, HALF):
                        vectors = (
                            base + 8 * (z + ((first - j0) * nk + k) * LANES),
                            zterm,
                            nk * LANES,
                            LANES,
                        )
                        for s in range(r2):
                            to = (base + 8 * (w + s * HALF * wcol + k * LANES), wcol, LANES)
                            scalars = (a + 8 * s * bsize, r2 * bsize, LANES)
                            _half(
                                to,
                                scalars,
                                vectors,
                                HALF if k + HALF < nk else nk - k,
                                r1,
                                depth,
                                1.0,
                                _NO,
                            )
                    left = target[0][block, 1] - HALF * h
                    columns, terms = HALF if left > HALF else left, r2
                for g in range(g0, g1):
                    a, first, depth = _half_panel(trains, t, 2, reach, g)
                    to = (
                        base + 8 * (y + (h - h0) * HALF * ycol + (g - g0) * HALF * LANES),
                        LANES,
                        ycol,
                    )
                    vectors = (base + 8 * (w + (first - k0) * LANES), HALF * wcol, LANES, wcol)
                    _half(
                        to,
                        (a + 8 * r * csize, csize, LANES),
                        vectors,
                        columns,
                        terms,
                        depth,
                        weights[t],
                        _YES,
                    )

    n0, n1, n2 = target[0][block, 0], target[0][block, 1], target[0][block, 2]
    for c in range((h1 - h0) * HALF if solid else b1 - b0):
        i, j = (LANES * b0, HALF * h0 + c) if solid else (LANES * (b0 + c), 0)
        if j < n1:
            for k in range(0, wide, LANES):
                transpose(base + 8 * (lines + k), wide, base + 8 * (y + c * ycol + k * LANES))
            for lane in range(LANES if i + LANES < n0 else n0 - i):
                end = HALF * g1 if HALF * g1 < n2 else n2
                _write(
                    work,
                    lines + lane * wide,
                    target,
                    block,
                    (i + lane) * n1 + j,
                    HALF * g0,
                    end,
                    alpha,
                    addend,
                )
    return 0


@_inline
def _vector(job: Ints, row: int) -> Floats:
    return carray(pointer(job[row, 0]), job[row, 1], np.float64)


@_inline
def _table(job: Ints, row: int, columns: int) -> Ints:
    return carray(pointer(job[row, 0]), (job[row, 1], columns), np.int64)


@_inline
def _tensor(job: Ints, row: int) -> Tensor:
    vector, shell, scale = _vector(job, row + 2), _vector(job, row + 3), _vector(job, row + 4)
    return _table(job, row, 5), _table(job, row + 1, 3), vector, shell, scale


def _work(address: Any) -> None:
    """Take tasks until none is left, and report how many. Without `work`, report its length."""
    job = carray(address, (JOB_ROWS, 2), np.int64)
    trains = carray(pointer(job[2, 0]), (job[2, 1], 4, 4), np.int64)
    tables = (_table(job, 0, 7), _table(job, 1, 2), trains, _vector(job, 3), _table(job, 4, 6))
    source, target = _tensor(job, 5), _tensor(job, 10)
    alpha, addend = _vector(job, 15)[0], _vector(job, 17)
    taken, work, count = job[16, 0], _vector(job, 18), job[0, 1]
    number = fetch_add(taken, 1)
    while number < count:
        needed = _task(number, tables, source, target, alpha, addend, work)
        job[19, 1] = (
            job[19, 1] + 1 if needed == 0 else needed if needed > job[19, 1] else job[19, 1]
        )
        fetch_add(taken + 8, 1)
        number = fetch_add(taken, 1)
    for _ in range(job[19, 0]):
        if fetch_add(taken + 8, 0) == count:
            break


@cache
def compiled() -> Any:
    """`_work` as a C function."""
    return compile_kernel(_work, types.void(types.voidptr), cfunc)

"""What the benchmarks share: the timed solve, and how geometries are named.

Run by itself, it times one solve in a new process, perhaps under MPI, and prints JSON.
"""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import cg

import mfiga


def geometry(name: str) -> mfiga.Domain:
    """A file, or a built-in domain."""
    return mfiga.read(name) if os.path.isfile(name) else getattr(mfiga.domains, name)()


def source(x: np.ndarray, *_: np.ndarray) -> np.ndarray:
    return 1 + x


def rough(x: np.ndarray, y: np.ndarray, *_: np.ndarray) -> np.ndarray:
    return 2 + np.sin(40 * x * y)


def solve(
    domain: mfiga.Domain,
    degree: int,
    subdivisions: int,
    coefficient: Any = 1,
    smoothness: str = "max",
) -> tuple[np.ndarray, int]:
    """From a loaded domain to a residual of 1e-8. Returns the solution and the iterations."""
    space = mfiga.Space(domain, degree, subdivisions, smoothness=smoothness)
    A, b, steps = mfiga.stiffness(space, coefficient), mfiga.load(space, source), []
    x, info = cg(
        A, b, M=mfiga.multigrid(A), rtol=1e-8, maxiter=100, callback=lambda _: steps.append(1)
    )
    if info != 0:
        raise RuntimeError("cg did not converge")
    return x, len(steps)


def clamped(domain: mfiga.Domain, degree: int, subdivisions: int) -> mfiga.Elasticity:
    """A body that is held at its first side, under a body force."""
    held = [domain.boundary[0]]
    space = mfiga.VectorSpace(domain, degree, subdivisions, smoothness="max", dirichlet=held)
    return mfiga.Elasticity(space, 1, 0.3, force=lambda x, *_: (1 + x, 1, 1)[: domain.dim])


def solve_elasticity(
    domain: mfiga.Domain, degree: int, subdivisions: int
) -> tuple[np.ndarray, int]:
    """As `solve`, by `Elasticity.solve`."""
    solution = clamped(domain, degree, subdivisions).solve()
    return solution.field.coefficients, solution.iterations


def median_time(
    function: Callable[[], Any], repeats: int, pause: float = 0.25
) -> tuple[float, Any]:
    """The median seconds, and the last result. The pause lets idle BLAS threads go to sleep."""
    times, result = [], None
    for _ in range(repeats):
        result = None
        time.sleep(pause)
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def resident(key: str) -> int:
    """Bytes of memory, now (VmRSS) or at the peak (VmHWM). Linux only."""
    with open("/proc/self/status") as lines:
        return next(1024 * int(line.split()[1]) for line in lines if line.startswith(key))


def main(
    name: str,
    degree: int,
    subdivisions: int,
    split: int = 1,
    method: str = "cg",
    mpi: bool = False,
    repeats: int = 1,
) -> None:
    comm = None
    if mpi:
        from mpi4py import MPI

        comm = MPI.COMM_WORLD
    imports = resident("VmRSS")  # a domain already loads numba's compiler
    domain = geometry(name).split(split)

    def run(subdivisions: int) -> tuple[int, int]:
        if method in ("cg", "rough"):
            x, iterations = solve(domain, degree, subdivisions, rough if method == "rough" else 1)
            return len(x), iterations
        if method == "Elasticity":
            problem: Any = clamped(domain, degree, subdivisions)
        else:
            space = mfiga.Space(domain, degree, subdivisions, smoothness="max", comm=comm)
            problem = mfiga.Poisson(space, source)
        return problem.space.global_size, problem.solve().iterations

    # This loads the kernels, whose memory counts.
    mfiga.Poisson(mfiga.Space(mfiga.domains.square(), 2, 4 if method == "cg" else 100), 1).solve()
    seconds, (unknowns, iterations) = median_time(lambda: run(subdivisions), repeats)
    peak = resident("VmHWM") - imports
    if comm is not None:
        seconds, peak = max(comm.allgather(seconds)), max(comm.allgather(peak))
    if comm is None or comm.rank == 0:
        print(
            json.dumps(
                {"unknowns": unknowns, "iterations": iterations, "seconds": seconds, "bytes": peak}
            )
        )


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

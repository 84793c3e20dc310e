"""How time and memory scale. Every solve runs in a new process. Linux only.

python examples/benchmarks/scaling.py [STUDY ...] [--plane GEOMETRY] [--solid GEOMETRY]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from timing import geometry, header, median_time, row

import mfiga

ONE_THREAD = {"MFIGA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def in_new_process(case: dict[str, Any], ranks: int = 0, env: Any = None) -> dict[str, Any]:
    """What `timing.main` finds for these arguments."""
    command = [sys.executable, str(Path(__file__).with_name("timing.py")), json.dumps(case)]
    command = ["mpiexec", "-n", str(ranks), *command] if ranks else command
    return json.loads(subprocess.check_output(command, env={**os.environ, **(env or {})}))


def measure(
    label: str,
    name: str,
    degree: int,
    unknowns: float,
    ranks: int = 0,
    env: Any = None,
    **options: Any,
) -> None:
    """Print a row for the solve with the fewest subdivisions that give so many unknowns."""
    domain, low, high = geometry(name).split(options.get("split", 1)), 0, 1

    def enough(subdivisions: int) -> bool:
        return mfiga.Space(domain, degree, subdivisions, smoothness="max").size >= unknowns

    while not enough(high):
        low, high = high, high + 1 + high // 3
    subdivisions = next(n for n in range(low + 1, high + 1) if enough(n))
    case = {
        "name": name,
        "degree": degree,
        "subdivisions": subdivisions,
        "mpi": ranks > 0,
        "method": "Poisson",
        **options,
    }
    found = in_new_process(case, ranks, env)
    size, seconds, peak = found["unknowns"], found["seconds"], found["bytes"]
    row(
        label or Path(name).stem,
        degree,
        f"{size:,}",
        found["iterations"],
        f"{seconds:.2f}",
        f"{1e6 * seconds / size:.2f}",
        f"{peak / 1e6:,.0f}",
        peak // size,
    )


def memory(plane: str, solid: str) -> None:
    for name in (plane, solid):
        for degree in (2, 4, 8):
            measure("", name, degree, 1e6)


def size(plane: str, solid: str) -> None:
    for name in (plane, "quarter_annulus"):
        for unknowns, repeats in ((4e5, 5), (7e6, 1)):
            measure("", name, 4, unknowns, repeats=repeats)


def largest(plane: str, solid: str) -> None:
    measure("", plane, 8, 1.7e6)
    measure("", plane, 3, 2e7)
    measure("", solid, 3, 5e6)
    measure(f"{Path(solid).stem}, elasticity", solid, 2, 1e6, method="Elasticity")


def patches(plane: str, solid: str) -> None:
    for unknowns in (3e5, 1e6):
        for split in (2, 32):
            measure(
                f"quarter_annulus in {split**2} patches",
                "quarter_annulus",
                3,
                unknowns,
                split=split,
                repeats=3,
            )


def many(plane: str, solid: str) -> None:
    """From about 1,000 to about 10,000 patches, with two elements in each direction."""
    for name, degree in (("quarter_annulus", 3), (solid, 2)):
        domain = geometry(name)
        for count in (1_000, 10_000):
            split = round((count / len(domain.patches)) ** (1 / domain.dim))
            label = f"{Path(name).stem} in {len(domain.patches) * split**domain.dim:,} patches"
            size = mfiga.Space(domain.split(split), degree, 2, smoothness="max").size
            measure(label, name, degree, size, split=split, repeats=1)


def diffusion(plane: str, solid: str) -> None:
    for degree in (2, 4, 8):
        for label, method in (("constant", "cg"), ("2 + sin(40 x y)", "rough")):
            measure(f"{Path(plane).stem}, {label}", plane, degree, 4e5, method=method, repeats=3)


def mpi(plane: str, solid: str) -> None:
    for name in (plane, solid):
        for ranks in (1, 2, 4):
            measure(f"{Path(name).stem}, {ranks} ranks", name, 3, 2e6, ranks, ONE_THREAD, repeats=3)


def start(plane: str, solid: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        command, env = (
            [sys.executable, "-m", "mfiga", "solve", "disk"],
            {**os.environ, "NUMBA_CACHE_DIR": cache},
        )
        run = partial(subprocess.check_output, command, env=env)
        first, later = median_time(run, 1)[0], median_time(run, 5)[0]
    print(f"\nmfiga solve disk: {first:.1f} s the first time, then {later:.2f} s")


STUDIES = {f.__name__: f for f in (memory, size, largest, patches, many, diffusion, mpi, start)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--plane", default="plate_with_holes", help="a 2D geometry")
    parser.add_argument("--solid", default="pipe", help="a 3D geometry")
    arguments = parser.parse_args()
    for study in arguments.studies or STUDIES:
        if study not in STUDIES:
            parser.error(f"there is no study {study!r}")
        if study != "start":
            header(
                study,
                "degree",
                "unknowns",
                "iterations",
                "seconds",
                "µs an unknown",
                "peak MB",
                "bytes an unknown",
            )
        STUDIES[study](arguments.plane, arguments.solid)

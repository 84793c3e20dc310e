"""Print the eight tables of Takacs's paper beside ours.

    python examples/paper_tables.py [--yeti yeti_mp2.xml] [--tables 1 2] [--max-level 6]

Each entry is ours, then the paper's in brackets. Tables 6 to 8 need G+Smo's Yeti footprint.
"""

import argparse
import sys
import time
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import cg

import mfiga

DEGREES = range(2, 9)
FIRST_LEVEL = 4


class Setting(NamedTuple):
    domain: str
    smoother: str
    method: str
    steps: int
    damping: float


SETTINGS = {
    1: Setting("square", "mass", "stationary", 1, 0.95),
    2: Setting("square", "mass", "CG", 1, 0.95),
    3: Setting("square", "mass-richardson", "stationary", 1, 1.0),
    4: Setting("l_shape", "mass", "stationary", 1, 0.95),
    5: Setting("l_shape", "mass", "CG", 1, 0.95),
    6: Setting("yeti", "mass", "stationary", 2, 0.25),
    7: Setting("yeti", "mass", "CG", 1, 0.25),
}
#: The published iteration counts: a row a level, a column a degree.
COUNTS = {
    1: [
        [39, 32, 22, 24, 21, 20, 21],
        [56, 40, 32, 28, 28, 32, 33],
        [60, 44, 37, 31, 31, 34, 37],
        [61, 45, 37, 32, 31, 35, 37],
        [63, 45, 38, 32, 31, 35, 37],
    ],
    2: [
        [14, 12, 11, 11, 10, 11, 10],
        [16, 15, 14, 14, 13, 13, 12],
        [18, 16, 15, 15, 14, 14, 14],
        [18, 16, 16, 15, 14, 14, 14],
        [19, 16, 16, 15, 15, 15, 14],
    ],
    3: [
        [29, 11, 8, 7, 6, 5, 5],
        [48, 13, 10, 8, 7, 7, 6],
        [55, 14, 12, 9, 8, 7, 7],
        [56, 14, 12, 9, 8, 8, 7],
        [59, 15, 13, 9, 8, 8, 7],
    ],
    4: [
        [37, 33, 22, 24, 18, 21, 19],
        [56, 39, 32, 28, 26, 31, 31],
        [60, 44, 37, 31, 29, 34, 35],
        [61, 45, 37, 32, 31, 35, 37],
        [63, 45, 38, 32, 31, 35, 35],
    ],
    5: [
        [13, 12, 11, 11, 10, 11, 10],
        [16, 15, 14, 14, 13, 13, 12],
        [18, 16, 15, 15, 14, 14, 13],
        [18, 16, 16, 15, 15, 14, 14],
        [18, 16, 16, 15, 15, 15, 14],
    ],
    6: [
        [182, 194, 176, 172, 182, 153, 160],
    ],
    7: [
        [46, 46, 45, 43, 43, 40, 41],
        [48, 47, 47, 46, 45, 45, 44],
        [48, 49, 48, 47, 47, 46, 45],
        [49, 50, 49, 49, 48, 47, 47],
    ],
}
#: Table 8, at degree 2, 4, 6 and 8: unknowns, and seconds with W-cycles and with V-cycles.
TIMES = [
    [(26368, 2.5, 1.8), (29444, 4.2, 3.1), (32688, 9.8, 8.0), (36100, 17.6, 15.0)],
    [(103936, 10, 7), (109956, 17, 12), (116144, 30, 21), (122500, 48, 35)],
    [(412672, 43, 30), (424580, 66, 47), (436656, 106, 74), (448900, 156, 112)],
    [(1644544, 185, 115), (1668228, 284, 187), (1693080, 465, 299), (1716100, 712, 511)],
]


def exact(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.sin(np.pi * x) * np.sin(np.pi * y)


def run(
    domain: mfiga.Domain, setting: Setting, level: int, degree: int, cycle: str = "W"
) -> tuple[int, int]:
    """The iterations that reduce the residual of a random guess by 1e-8, and the unknowns."""
    space = mfiga.Space(domain, degree, 2**level, smoothness="max")
    problem = mfiga.Poisson(space, lambda x, y: 2 * np.pi**2 * exact(x, y), boundary_values=exact)
    A, guess = problem.operator, np.random.default_rng(0).uniform(-1, 1, space.size)
    M = mfiga.multigrid(
        A,
        smoother=setting.smoother,
        cycle=cycle,
        steps=setting.steps,
        damping=setting.damping,
        rho=0.8 if setting.smoother == "mass-richardson" else None,  # see docs/paper.md
    )
    if setting.method == "stationary":
        return len(mfiga.stationary(A, problem.rhs, M, guess)[1]) - 1, space.size
    steps: list[object] = []
    _, info = cg(A, problem.rhs - A @ guess, M=M, rtol=1e-8, maxiter=500, callback=steps.append)
    if info != 0:
        raise RuntimeError(f"CG did not converge at level {level}, degree {degree}")
    return len(steps), space.size


def progress(text: str = "") -> None:
    if sys.stderr.isatty():
        print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)


def row(*cells: object) -> None:
    progress()
    print("| " + " | ".join(f"{cell!s:>9}" for cell in cells) + " |", flush=True)


def print_counts(number: int, domain: mfiga.Domain, max_level: int) -> None:
    setting = SETTINGS[number]
    print(
        f"\nTable {number}: {setting.domain}, {setting.smoother}, {setting.method}, "
        f"{setting.steps}+{setting.steps} steps, damping {setting.damping}\n"
    )
    row("level", *(f"p = {degree}" for degree in DEGREES))
    row(*["---"] * 8)
    for level, published in zip(range(FIRST_LEVEL, max_level + 1), COUNTS[number], strict=False):
        cells = []
        for degree, count in zip(DEGREES, published, strict=True):
            progress(f"Table {number}, level {level}, degree {degree}")
            cells.append(f"{run(domain, setting, level, degree)[0]} ({count})")
        row(level, *cells)


def print_times(domain: mfiga.Domain, max_level: int) -> None:
    print("\nTable 8: yeti, the runs of Table 7 in seconds, setup included\n")
    row("level", "degree", "unknowns", "W-cycle", "V-cycle")
    row(*["---"] * 5)
    run(domain, SETTINGS[7], 2, 2)  # loads the kernels
    for level, published in zip(range(FIRST_LEVEL, max_level + 1), TIMES, strict=False):
        for degree, (unknowns, *seconds) in zip(DEGREES[::2], published, strict=True):
            cells = []
            for cycle, theirs in zip("WV", seconds, strict=True):
                progress(f"Table 8, level {level}, degree {degree}, {cycle}-cycle")
                start = time.perf_counter()
                size = run(domain, SETTINGS[7], level, degree, cycle)[1]
                cells.append(f"{time.perf_counter() - start:.1f} ({theirs})")
            row(level, degree, f"{size:,} ({unknowns:,})", *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--yeti", metavar="FILE", help="the path of yeti_mp2.xml")
    parser.add_argument("--tables", nargs="+", type=int, choices=range(1, 9), default=range(1, 9))
    parser.add_argument("--max-level", type=int, default=8)
    arguments = parser.parse_args()
    domains = {"square": mfiga.domains.square(), "l_shape": mfiga.domains.l_shape()}
    if arguments.yeti:
        try:
            domains["yeti"] = mfiga.read(arguments.yeti)
        except (OSError, ValueError) as error:
            parser.error(str(error))
    for number in arguments.tables:
        domain = domains.get(SETTINGS[min(number, 7)].domain)
        if domain is None:
            print(f"\nTable {number}: skipped, as it needs --yeti FILE")
        elif number == 8:
            print_times(domain, arguments.max_level)
        else:
            print_counts(number, domain, arguments.max_level)


if __name__ == "__main__":
    main()

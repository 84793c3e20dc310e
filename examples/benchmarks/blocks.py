"""Sixteen right-hand sides at once against one alone: how many times as fast each one is.

python examples/benchmarks/blocks.py [GEOMETRY:DEGREE:SUBDIVISIONS ...]
"""

import sys
from functools import partial

import numpy as np
from timing import geometry, header, median_time, row

import mfiga

header("case", "unknowns", "A", "multigrid(A)", "solver(A)")
for case in sys.argv[1:] or ["plate_with_holes:4:32"]:
    name, degree, subdivisions = case.rsplit(":", 2)
    space = mfiga.Space(geometry(name), int(degree), int(subdivisions), smoothness="max")
    A, block = mfiga.stiffness(space), np.random.default_rng(0).random((space.size, 16))
    ratios, columns = [], block.T.copy()
    for operator in (A, mfiga.multigrid(A), mfiga.solver(A, 1e-8)):
        operator @ block

        def singly(operator=operator, columns=columns):
            return [operator @ column for column in columns]

        turns = [singly, partial(operator.dot, block)] * 5
        times = np.reshape([median_time(turn, 1, 0)[0] for turn in turns], (-1, 2))
        ratios.append(np.divide(*np.median(times, axis=0)))
    row(case.rpartition("/")[2], f"{space.size:,}", *(f"{ratio:.2f}" for ratio in ratios))

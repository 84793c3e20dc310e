"""CG iterations to 1e-8 with the default cycle, by degree and subdivisions.

python examples/benchmarks/iterations.py [GEOMETRY] [--degrees 2 3] [--subdivisions 16 32]
"""

import argparse

from timing import geometry, header, row, solve

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("geometry", nargs="?", default="plate_with_holes")
parser.add_argument("--degrees", nargs="+", type=int, default=range(2, 9))
parser.add_argument("--subdivisions", nargs="+", type=int, default=[16, 32, 64, 128])
arguments = parser.parse_args()

domain = geometry(arguments.geometry)
print('Each entry is the count with smoothness="max", then with "geometry".')
header("subdivisions", *(f"p = {degree}" for degree in arguments.degrees))
for subdivisions in arguments.subdivisions:
    counts = [
        [solve(domain, degree, subdivisions, smoothness=s)[1] for s in ("max", "geometry")]
        for degree in arguments.degrees
    ]
    row(subdivisions, *(f"{smooth}, {rough}" for smooth, rough in counts))

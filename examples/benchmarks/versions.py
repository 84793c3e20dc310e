"""`Poisson.solve` from the domain, against another checkout of mfiga, or against one thread.

python examples/benchmarks/versions.py FOLDER GEOMETRY:DEGREE:SUBDIVISIONS ...
"""

import argparse
from pathlib import Path

import numpy as np
from scaling import ONE_THREAD, in_new_process
from timing import header, row

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", help="the other checkout")
parser.add_argument("cases", nargs="+", metavar="GEOMETRY:DEGREE:SUBDIVISIONS")
parser.add_argument("--turns", type=int, default=3, help="processes for each, which take turns")
parser.add_argument("--repeats", type=int, default=5, help="in each; the first also gets memory")
parser.add_argument("--method", choices=["Poisson", "cg"], default="Poisson")
parser.add_argument("--one-thread", action="store_true", help="for the other checkout")
arguments = parser.parse_args()
other = {"PYTHONPATH": arguments.folder, **(ONE_THREAD if arguments.one_thread else {})}

header("geometry", "degree", "subdivisions", "unknowns", "this", "the other", "ratio")
for text in arguments.cases:
    name, degree, subdivisions = text.rsplit(":", 2)
    case = {"name": name, "degree": int(degree), "subdivisions": int(subdivisions)}
    case |= {"method": arguments.method, "repeats": arguments.repeats}
    envs = [None, other] * arguments.turns
    runs = [in_new_process(case, env=env) for env in envs]
    ours, theirs = np.median(np.reshape([run["seconds"] for run in runs], (-1, 2)), axis=0)
    times = f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.2f}"
    row(Path(name).stem, degree, subdivisions, f"{runs[0]['unknowns']:,}", *times)

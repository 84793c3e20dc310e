"""Smoothers and the multigrid cycle."""

from mfiga.solvers.cycle import Cycle, Level
from mfiga.solvers.multigrid import multigrid
from mfiga.solvers.solver import solver
from mfiga.solvers.stationary import stationary

__all__ = ["Cycle", "Level", "multigrid", "solver", "stationary"]

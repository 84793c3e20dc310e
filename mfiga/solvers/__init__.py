"""Smoothers and the multigrid cycle."""

from mfiga.solvers.cycle import Cycle, Level
from mfiga.solvers.multigrid import multigrid

__all__ = ["Cycle", "Level", "multigrid"]

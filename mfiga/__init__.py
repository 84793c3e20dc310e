"""Matrix-free multigrid for isogeometric analysis on multi-patch spline geometry."""

from mfiga import domains, operators
from mfiga.errors import ConvergenceError, FormatError, GeometryError, GeometryWarning, InputError
from mfiga.forms import Form, load, mass, stiffness
from mfiga.geometry import Domain, Patch, Side
from mfiga.io import read, write
from mfiga.solvers import Cycle, Level, multigrid
from mfiga.spaces import Space, prolongation

__all__ = [
    "ConvergenceError",
    "Cycle",
    "Domain",
    "Form",
    "FormatError",
    "GeometryError",
    "GeometryWarning",
    "InputError",
    "Level",
    "Patch",
    "Side",
    "Space",
    "domains",
    "load",
    "mass",
    "multigrid",
    "operators",
    "prolongation",
    "read",
    "stiffness",
    "write",
]

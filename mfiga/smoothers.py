"""The smoothers by themselves. Each takes a form, and returns an operator close to its inverse."""

from mfiga.solvers.classic import jacobi, mass, mass_richardson, parameter_operator
from mfiga.solvers.piecewise import auto

__all__ = ["auto", "jacobi", "mass", "mass_richardson", "parameter_operator"]

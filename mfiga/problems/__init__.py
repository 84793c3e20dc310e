"""Equations with their data, turned into operators and solved."""

from mfiga.problems.poisson import Poisson, Solution

__all__ = ["Poisson", "Solution"]

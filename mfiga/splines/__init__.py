"""Splines in one variable. Internal."""

from mfiga.splines.basis import Basis
from mfiga.splines.insertion import insertion
from mfiga.splines.quadrature import Rule, gauss

__all__ = ["Basis", "Rule", "gauss", "insertion"]

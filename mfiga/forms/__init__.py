"""Integrals turned into operators and vectors."""

from mfiga.forms.bilinear import mass, stiffness
from mfiga.forms.form import Form
from mfiga.forms.linear import load

__all__ = ["Form", "load", "mass", "stiffness"]

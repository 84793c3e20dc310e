"""Projections of a function into a space, among them those of the paper's Section 3."""

from mfiga.problems.projection import h1, l2
from mfiga.spaces.interpolation import h1d, h1d_line, interpolate

__all__ = ["h1", "h1d", "h1d_line", "interpolate", "l2"]

"""Geometry in and out: files, and the objects of other libraries."""

from mfiga.io.converting import convert
from mfiga.io.reading import read
from mfiga.io.writing import write

__all__ = ["convert", "read", "write"]

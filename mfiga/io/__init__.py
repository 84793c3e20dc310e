"""Geometry in and out: files, and the objects of other libraries."""

from mfiga.io.archive import read_field
from mfiga.io.converting import convert
from mfiga.io.output import write
from mfiga.io.reading import read

__all__ = ["convert", "read", "read_field", "write"]

"""Patches and their topology."""

from mfiga.geometry.domain import Domain
from mfiga.geometry.patch import Patch
from mfiga.geometry.sides import Interface, Side

__all__ = ["Domain", "Interface", "Patch", "Side"]

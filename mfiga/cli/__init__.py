"""The command line: arguments in, report out."""

from mfiga.cli.main import main

__all__ = ["main"]

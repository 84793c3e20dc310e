"""Refusing a space that cannot fit in memory, and what becomes of the memory that setup frees."""

import ctypes
import os
from contextlib import suppress
from functools import cache

from mfiga.errors import InputError
from mfiga.parallel import limits

#: The least that a solve needs for each unknown: the vectors of CG and of the cycle.
BYTES_AN_UNKNOWN = 80
#: Nearly the largest block after whose release glibc keeps more of its heap.
_BLOCK = 30 * 2**20


def check(unknowns: float) -> None:
    """Raise if a solve with about so many unknowns cannot run in this process."""
    needed, there = unknowns * BYTES_AN_UNKNOWN, available()
    if needed > there:
        raise InputError(
            f"this space has about {unknowns:.3g} unknowns, and a solve on it needs at least "
            f"{needed / 1e9:.3g} GB of memory, but there are only {there / 1e9:.3g} GB: "
            "use fewer subdivisions"
        )


@cache
def reuse() -> None:
    """Have glibc reuse freed arrays of some megabytes, in place of mapping each one anew.

    It starts to do so once any program has freed a large block, so this frees an untouched one. A
    fresh array costs a page fault for every 4 kB, which is more than filling it does.
    """
    with suppress(AttributeError, OSError, TypeError):
        libc = ctypes.CDLL(None)
        libc.malloc.restype = ctypes.c_void_p
        libc.free(ctypes.c_void_p(libc.malloc(ctypes.c_size_t(_BLOCK))))


def release(unknowns: int) -> None:
    """After the setup of a large problem, have glibc return the holes in its heaps to the system.

    They are too small for the solve's vectors, and would add a tenth to the peak.
    """
    if unknowns > 2_500_000:
        with suppress(AttributeError, OSError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)


def available() -> float:
    """The bytes that this process may use."""
    bounds = [limits.memory(), 2.0**44]  # the second is for where the system does not say
    with suppress(AttributeError, ValueError, OSError):
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        bounds.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(bound for bound in bounds if bound > 0)

"""Compiling a kernel when it is first needed."""

import gc
import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any

from numba import njit, types
from numba.core.compiler_lock import global_compiler_lock

from mfiga._log import stage
from mfiga.parallel.workers import sheltered

_LEAN: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
#: Decorators for functions that only kernels call: without reference counts, and pasted in.
helper, inline = njit(error_model="numpy", forceinline=True, **_LEAN), njit(inline="always")


def array(kind: Any, axes: int, writeable: bool = False) -> Any:
    """numba's type for a C-ordered array. A writeable array also passes for a read-only one."""
    return types.Array(kind, axes, "C", readonly=not writeable)


def depends(function: Callable[..., Any], *modules: ModuleType) -> Callable[..., Any]:
    """Name a kernel after the source of `modules`, as numba's cache watches only its own file."""
    with suppress(OSError):  # a frozen program has no source, and does not change
        source = "".join(map(inspect.getsource, modules))
        function.__qualname__ = f"{function.__name__}_{zlib.crc32(source.encode()):08x}"
    return function


def compile_kernel(
    function: Callable[..., Any], signature: Any, compiler: Any = njit, **options: Any
) -> Any:
    """Compile for one signature, or load from numba's cache. The result releases the GIL."""
    options.update(nogil=True, error_model="numpy")

    def build() -> Any:
        collecting = gc.isenabled()
        try:
            gc.disable()  # scanning all objects again and again would add a third to the time
            return compiler(signature, cache=True, **options)(function)
        except RuntimeError:  # there is no folder that the cache could be written to
            return compiler(signature, **options)(function)
        finally:
            if collecting:
                gc.enable()

    # An interrupt would leave numba half initialised, or its lock held. If this thread holds that
    # lock already, no other one can compile.
    with stage("loading the kernel %s, or compiling it on its first use", function.__name__):
        return build() if global_compiler_lock.is_locked() else sheltered(build)

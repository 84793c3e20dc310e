"""Names for the array types that appear throughout."""

from typing import Any

from numpy.typing import NDArray

# The dtype is left open: numpy's stubs lose it in most arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

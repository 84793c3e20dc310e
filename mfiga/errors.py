"""What mfiga raises and warns of."""

from collections.abc import Sequence


class InputError(ValueError):
    """An argument that mfiga cannot work with. The message names the cause and the place."""


class GeometryError(InputError):
    """A patch or a domain that is not valid."""


class FormatError(InputError):
    """A file that cannot be read."""


class GeometryWarning(UserWarning):
    """A geometry that was accepted, but may not be what its author meant."""


class ConvergenceError(RuntimeError):
    """A solve that did not converge.

    Attributes
    ----------
    residuals : list of float
        The relative residual norm at the start and after each iteration.
    """

    def __init__(self, message: str, residuals: Sequence[float] = ()) -> None:
        super().__init__(message)
        self.residuals = list(residuals)

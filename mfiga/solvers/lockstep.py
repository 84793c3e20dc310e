"""Several solves side by side, so that their products share the kernel's passes.

A solve is a generator. In place of multiplying, it yields a `Product` and waits for the result.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeVar

from mfiga._typing import Floats
from mfiga.operators import Operator
from mfiga.operators.lanes import side_by_side

R = TypeVar("R")


class Product(NamedTuple):
    """A request to put ``operator @ vector`` in `out`."""

    operator: Operator
    vector: Floats
    out: Floats


Steps = Generator[Product, None, R]


def together(solves: Sequence[Steps[R]]) -> list[R]:
    """Run the solves to their ends, and return their results."""
    results: dict[int, R] = {}
    while len(results) < len(solves):
        requests: dict[int, list[Product]] = {}
        for number in sorted(set(range(len(solves))) - set(results)):
            try:
                product = next(solves[number])
                requests.setdefault(id(product.operator), []).append(product)
            except StopIteration as end:
                results[number] = end.value
        for products in requests.values():
            operators, vectors, images = zip(*products, strict=True)
            side_by_side(operators[0], vectors, images, getattr(operators[0], "precision", float))
    return [results[number] for number in range(len(solves))]

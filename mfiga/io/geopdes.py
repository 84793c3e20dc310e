"""The text format of GeoPDEs, versions 0.7 and 2.1."""

import math
import re
from typing import NamedTuple, TypeVar

import numpy as np

from mfiga.geometry import Patch, Side
from mfiga.geometry.patch import MAX_COORDINATES
from mfiga.io.lines import Lines
from mfiga.io.model import Model, check_direction, patch_at, side, unweighted
from mfiga.io.source import Source, quoted

T = TypeVar("T")

_STANDARD_TITLE = re.compile(r"(patch|interface|subdomain|boundary) ?\d+", re.IGNORECASE)


class _Header(NamedTuple):
    dim: int
    ambient_dim: int
    patches: int = 1
    interfaces: int = 0
    subdomains: int = 0


class _Record(NamedTuple):
    """A title and the whole numbers under it."""

    source: Source
    line: int
    title: str
    numbers: list[int]

    def require(self, *counts: int) -> None:
        if len(self.numbers) not in counts:
            raise self.source.error(
                self.line,
                f"expected {counts[0]} numbers under {quoted(self.title)}, but found "
                f"{len(self.numbers)}; a count is wrong or the file is cut off",
            )

    def patch(self, number: int, header: _Header) -> int:
        if not 1 <= number <= header.patches:
            raise self.source.error(
                self.line,
                f"{quoted(self.title)} names patch {number}, but the patches are 1 to "
                f"{header.patches}",
            )
        return number - 1

    def sides(self, numbers: list[int], header: _Header) -> list[Side]:
        return [
            side(self.source, self.line, self.patch(k, header), number, header.dim)
            for k, number in zip(numbers[::2], numbers[1::2], strict=True)
        ]


def read_geopdes(lines: Lines) -> Model:
    """A header, then patches, interfaces, subdomains and boundaries."""
    header = _header(lines)
    pairs: list[tuple[Side, Side]] = []
    model = Model([_patch(lines, header, k + 1) for k in range(header.patches)], pairs)

    for k in range(header.interfaces):
        record = _record(lines, "interface", f"interface {k + 1} of {header.interfaces}")
        # The numbers after the first four give the orientation, which the geometry gives too.
        record.require(*{1: (4, 5), 2: (5, 7), 3: (7,)}[header.dim])
        first, second = record.sides(record.numbers[:4], header)
        pairs.append((first, second))

    regions = []
    for k in range(header.subdomains):
        record = _record(lines, "subdomain", f"subdomain {k + 1} of {header.subdomains}")
        if lines.ended and not record.numbers:
            record.require(1)
        regions.append((record, [record.patch(number, header) for number in record.numbers]))
    model.subdomains = _by_name(regions, "subdomain")

    parts = []
    while not lines.ended:
        record = _record(lines, "boundary", "a boundary or the end of the file")
        record.require(1 + 2 * max([0, *record.numbers[:1]]))
        parts.append((record, record.sides(record.numbers[1:], header)))
    model.boundaries = _by_name(parts, "boundary")
    model.boundary = [item for _, sides in parts for item in sides]

    if header.patches == 1 and not parts:
        glued = {item for pair in pairs for item in pair}
        sides = (Side(0, *divmod(i, 2)) for i in range(2 * header.dim))
        model.boundaries = {str(i): [s] for i, s in enumerate(sides, 1) if s not in glued}
    return model


def _header(lines: Lines) -> _Header:
    """The counts. The version is told by how many there are, since its comment is optional."""
    line, numbers = lines.line, lines.integers(len(lines.words), "the header")
    if len(numbers) in (1, 4) or numbers[1:] == [1]:
        numbers.insert(0, numbers[0])  # Version 0.7 has one dimension for both.
    if len(numbers) > 5:
        raise lines.source.error(line, f"a GeoPDEs header has up to 5 numbers, not {len(numbers)}")
    header = _Header(*numbers)
    if not 1 <= header.dim <= 3 or not header.dim <= header.ambient_dim <= MAX_COORDINATES:
        raise lines.source.error(
            line,
            f"the GeoPDEs header gives {header.dim} parameters and {header.ambient_dim} "
            f"coordinates; there must be 1 to 3 parameters, and from as many to {MAX_COORDINATES} "
            "coordinates",
        )
    if header.patches < 1 or min(header) < 0:
        raise lines.source.error(line, "the GeoPDEs header has a negative count, or no patch")
    return header


def _patch(lines: Lines, header: _Header, number: int) -> Patch:
    source, start, name = lines.source, lines.line, f"PATCH {number}"
    if not lines.numeric:
        _title(lines, "patch", f"patch {number} of {header.patches}")
    line = lines.line
    degrees = lines.integers(header.dim, f"the degrees of {name}")
    sizes = lines.integers(header.dim, f"the control point counts of {name}")
    knots = []
    for axis, degree, size in zip("uvw", degrees, sizes, strict=False):
        check_direction(source, line, name, degree, size)
        knots.append(lines.floats(size + degree + 1, f"the {axis} knots of {name}"))
    count = math.prod(sizes)
    rows = [lines.floats(count, f"coordinate {i + 1} of {name}") for i in range(header.ambient_dim)]
    line = lines.line
    rows.append(lines.floats(count, f"the weights of {name}"))
    points, weights = unweighted(source, line, name, np.stack(rows, axis=1))
    return patch_at(source, start, name, knots, sizes, points, weights)


def _title(lines: Lines, kind: str, expected: str) -> str:
    """The line that opens a record. It is free text, but must not announce another kind."""
    title = " ".join(lines.words)
    if lines.ended:
        cause = f"the file ends before {expected}; it is cut off or a count in the header is wrong"
        raise lines.source.error(lines.line, cause)
    standard = _STANDARD_TITLE.fullmatch(title)
    if lines.numeric or (standard and standard[1].lower() != kind):
        cause = f"expected {expected}, but found {quoted(title)}; a count is wrong"
        raise lines.source.error(lines.line, cause)
    lines.advance()
    return title


def _record(lines: Lines, kind: str, expected: str) -> _Record:
    record = _Record(lines.source, lines.line, _title(lines, kind, expected), [])
    while lines.numeric:
        what = f"the numbers under {quoted(record.title)}"
        record.numbers.extend(lines.integers(len(lines.words), what))
    return record


def _by_name(entries: list[tuple[_Record, T]], kind: str) -> dict[str, T]:
    """Name "BOUNDARY 2 (x = 1)" by its number, "BOUNDARY inlet" by the rest, others in full."""
    named: dict[str, T] = {}
    for position, (record, value) in enumerate(entries, 1):
        numbered = re.search(rf"\b{kind} ?(\d+)\b(?![.-]\w)", record.title, re.IGNORECASE)
        rest = re.sub(rf"^{kind}(?: |$)", "", record.title, flags=re.IGNORECASE)
        name = numbered[1] if numbered else rest or str(position)
        if name in named:
            record.source.note(
                record.line,
                f"more than one {kind} is called {quoted(name)}, so each is named by its position",
            )
            return {str(i): entry[1] for i, entry in enumerate(entries, 1)}
        named[name] = value
    return named

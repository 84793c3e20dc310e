"""The multi-patch spline space."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mfiga._arguments import positive_integer, require
from mfiga._caching import cached_property
from mfiga._log import report
from mfiga._typing import Floats
from mfiga._wording import counted
from mfiga.errors import InputError
from mfiga.expressions import Expression
from mfiga.expressions.calculus import argument
from mfiga.expressions.calling import coordinate_count
from mfiga.geometry import Domain, Side
from mfiga.geometry.domain import conforming
from mfiga.operators import Operator, as_operator
from mfiga.parallel.team import Team, team_of
from mfiga.spaces import knots, memory
from mfiga.spaces.discretisation import Discretisation
from mfiga.spaces.grading import Grading, stretches
from mfiga.spaces.layout import Layout
from mfiga.spaces.partition import partition
from mfiga.spaces.pieces import Piece, pieces
from mfiga.spaces.sides import Sides
from mfiga.splines import Basis

if TYPE_CHECKING:
    from mfiga.spaces.field import Field

#: Beyond this the B-spline basis is too ill-conditioned for double precision.
MAX_DEGREE = 16
S = TypeVar("S", bound="Space")


class Space:
    """Continuous piecewise polynomial splines on a domain.

    Parameters
    ----------
    domain : Domain
    degree : int
    subdivisions : int or tuple of int
        Into how many equal parts each knot span of the geometry is cut. A tuple has a count for
        each direction of the patches; where directions meet at an interface, the larger wins.
    smoothness : {"geometry", "max"}
        How smooth the functions are at the geometry's own knots: as smooth as the geometry is
        there, or C^(p-1) for the degree p.
    continuity : int, optional
        The functions are C^k at the new knots, and no smoother at the geometry's. It is from 0 to
        ``degree - 1``, which is the default.
    grading : dict, optional
        Where to crowd the knots, like ``t**exponent``. Each key is a boundary's name, another
        choice of sides, or the tuple of a vertex's coordinates, and its value is the exponent.
    dirichlet : "all", list of names or sides, or predicate
        The sides on which the functions vanish. A predicate is a function of the coordinates that
        is true on those sides.
    element_size : float, optional
        Cut spans further, until no element is longer than this.
    comm : mpi4py communicator, optional
        Share the patches among its ranks. Vectors are then a rank's share. If the patches are too
        few or too uneven they are split between elements, and `domain` is the split one.
        Solve with `Poisson` or `solver`, as scipy's solvers cannot work on shares.

    Attributes
    ----------
    domain : Domain
        The one given, or else that one with its patches cut at T-junctions or for MPI. `knots`,
        `pieces` and `dirichlet` go by its patches; all data go by those of the one given.
    size : int
        The number of unknowns; with `comm`, of this rank's.
    global_size : int
        The number on all ranks.
    dirichlet : tuple of Side
    """

    internal: Discretisation
    domain: Domain
    degree: int
    dirichlet: tuple[Side, ...]
    size: int
    global_size: int

    def __init__(
        self,
        domain: Domain,
        degree: int,
        subdivisions: int | Sequence[int] = 1,
        *,
        smoothness: str = "geometry",
        continuity: int | None = None,
        grading: Grading | None = None,
        dirichlet: Sides = "all",
        element_size: float | None = None,
        comm: Any = None,
    ) -> None:
        layout, chords = mesh(
            domain,
            degree,
            subdivisions,
            smoothness=smoothness,
            continuity=continuity,
            grading=grading,
            element_size=element_size,
            comm=comm,
        )
        show(self, Discretisation(layout, chords, layout.select(dirichlet, "dirichlet")))
        report("made %r", self, rank=layout.team.rank)

    @classmethod
    def from_knots(
        cls,
        domain: Domain,
        degree: int,
        knots: Iterable[Iterable[ArrayLike]],
        *,
        dirichlet: Sides = "all",
        comm: Any = None,
    ) -> Space:
        """The space with your own knots.

        Parameters
        ----------
        knots : sequence
            For each patch, a clamped knot vector on [0, 1] for each direction, as `knots` gives
            them. Directions that meet across interfaces must have the same ones, up to rounding.
        """
        layout, chords = mesh_from_knots(domain, degree, knots, comm)
        internal = Discretisation(layout, chords, layout.select(dirichlet, "dirichlet"))
        space = show(cls.__new__(cls), internal)
        report("made %r", space, rank=layout.team.rank)
        return space

    def __repr__(self) -> str:
        patches = counted(len(self.domain.patches), "patch", "patches")
        return (
            f"<{type(self).__name__} of degree {self.degree} on {patches}, "
            f"{counted(self.global_size, 'unknown')}>"
        )

    def knots(self, patch: int) -> tuple[Floats, ...]:
        """The knot vectors on a patch, on [0, 1]."""
        return tuple(basis.knots for basis in self.internal.bases(patch))

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """A `Piece` for each interior, face, edge and vertex that has unknowns, in their order."""
        return pieces(self.domain, self.internal.numbering)

    @cached_property
    def patch_embeddings(self) -> tuple[Operator, ...]:
        """An operator for each patch, whose transpose gives that patch's coefficients (C order)."""
        self.internal.team.require_alone("patch_embeddings")
        matrix = self.internal.gathering()
        rows = map(self.internal.places, range(len(self.domain.patches)))
        return tuple(as_operator(matrix[own].T) for own in rows)

    def coarsen(self) -> Space:
        """The subspace with the elements merged in pairs, in every direction that has two."""
        coarse = self.internal.coarsened(np.ones(len(self.internal.chords), bool))
        return show(object.__new__(self._kind()), coarse)

    @staticmethod
    def _kind() -> type[Space]:
        """The class of the spaces that are derived from this one."""
        return Space

    def field(self, x: ArrayLike) -> Field:
        """The function with the coefficients `x`, zero on the Dirichlet sides."""
        from mfiga.spaces.field import Field

        return Field(self, x)

    @property
    def trial(self) -> Expression:
        """The unknown function ``u`` of a weak form."""
        return argument(self, "u")

    @property
    def test(self) -> Expression:
        """The test function ``v`` of a weak form."""
        return argument(self, "v")

    def lift(self, values: Any) -> Field:
        """The field with these values on the Dirichlet sides, whose unknowns are zero.

        `values` is a number, a function, a field or an expression, or a dict of those by boundary
        name, side or predicate; sides that it leaves out get zero. They are projected in L2.
        """
        return self._lifting(values, "values")

    @cached_property
    def _lifting(self) -> Callable[[Any, str], Field]:
        from mfiga.problems.dirichlet import Lifting

        return Lifting(self)


def mesh(
    domain: Domain,
    degree: int,
    subdivisions: int | Sequence[int],
    *,
    smoothness: str,
    continuity: int | None,
    grading: Grading | None,
    element_size: float | None,
    comm: Any,
    vector: bool = False,
) -> tuple[Layout, Sequence[Basis]]:
    """The layout that the arguments of `Space` ask for, and the bases on its domain's chords."""
    require(domain, Domain, "domain")
    degree, maps = _degree(degree), stretches(domain, grading)
    whole, parents = conforming(domain)
    counts = knots.parts(whole, subdivisions, element_size, maps)
    times = knots.multiplicity(degree, continuity)
    repeats = knots.multiplicities(whole, degree, smoothness, times)
    sizes = [
        times * (c - 1).sum() + r[1:-1].sum() + degree + 1
        for c, r in zip(counts, repeats, strict=True)
    ]
    team = _team_with_room(domain, sizes, comm, vector)
    bases = knots.refined(whole, parents, degree, counts, maps, repeats, times)
    return _shared(domain, bases, team)


def mesh_from_knots(
    domain: Domain,
    degree: int,
    vectors: Iterable[Iterable[ArrayLike]],
    comm: Any,
    vector: bool = False,
) -> tuple[Layout, Sequence[Basis]]:
    """As `mesh`, for the arguments of `Space.from_knots`."""
    require(domain, Domain, "domain")
    whole = knots.given(domain, _degree(degree), vectors)
    return _shared(
        domain, whole, _team_with_room(domain, [basis.size for basis in whole], comm, vector)
    )


def _degree(degree: int) -> int:
    degree = positive_integer(degree, "degree")
    if degree > MAX_DEGREE:
        raise InputError(f"degree must be at most {MAX_DEGREE}, not {degree}")
    return degree


def _team_with_room(domain: Domain, sizes: Sequence[float], comm: Any, vector: bool) -> Team:
    """The ranks of `comm`, if they have the memory for so many functions along each chord."""
    team, index = team_of(comm), conforming(domain)[0].internal.chords.index
    with team.together():
        unknowns = np.array(sizes, float)[index].prod(axis=1).sum()
        unknowns *= coordinate_count(domain) if vector else 1
        memory.check(unknowns * team.nearby / team.size)
    memory.reuse()
    return team


def _shared(domain: Domain, whole: Sequence[Basis], team: Team) -> tuple[Layout, Sequence[Basis]]:
    parts, numbers = conforming(domain)
    split, chords, parents, ranks = partition(parts, whole, team.size)
    return Layout(split, team, ranks, domain, numbers[parents], whole), chords


def show(space: S, internal: Discretisation) -> S:
    """Give a new space its attributes."""
    space.internal, space.domain = internal, internal.domain
    space.degree, space.dirichlet = internal.degree, internal.dirichlet
    space.size = sum(one.numbering.size for one in internal.components)
    space.global_size = sum(one.numbering.total for one in internal.components)
    return space


def require_scalar(space: Space, user: str) -> None:
    """Refuse anything but a space of scalar functions."""
    require(space, Space, "space")
    if space.internal.shape:
        raise TypeError(f"{user} is for a Space, not a VectorSpace; each of its components is one")

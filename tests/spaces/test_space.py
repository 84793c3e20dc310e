import numpy as np
import pytest

import mfiga
from mfiga import Side, Space, domains


@pytest.mark.parametrize(("degree", "size"), [(2, 26368), (4, 29444), (6, 32688), (8, 36100)])
def test_the_papers_unknowns_on_the_yeti_footprint(degree, size, shared):
    domain = mfiga.read(shared / "geometry/gismo/yeti_mp2.xml")
    assert Space(domain, degree, 16, smoothness="max").size == size


def test_pieces_partition_the_unknowns():
    space = Space(domains.fichera(), 2, 3, dirichlet=[])
    kinds = [piece.kind for piece in space.pieces]
    assert [kinds.count(k) for k in ("interior", "face", "edge", "vertex")] == [7, 33, 51, 26]
    identity = sum(piece.embedding @ piece.embedding.T for piece in space.pieces)
    assert np.array_equal(identity @ np.arange(space.size), np.arange(space.size))
    assert max(len(piece.patches) for piece in space.pieces) == 7


def test_a_pole_has_one_unknown(oddities):
    space = Space(oddities["pole"], 2, 2, dirichlet=[])
    assert space.size == 12 * 3 + 1  # twelve around, three along the radius, and the pole


def test_smoothness_at_the_geometrys_knots(oddities):
    inner = [
        Space(oddities["ring"], 3, 1, smoothness=s).knots(0)[0][4:-4] for s in ("geometry", "max")
    ]
    np.testing.assert_allclose(inner[0], np.repeat([0.25, 0.5, 0.75], 3))
    np.testing.assert_allclose(inner[1], [0.25, 0.5, 0.75])


def test_refinement_by_direction_and_by_size():
    strip = mfiga.Domain([mfiga.Patch([[0, 0, 1, 1]] * 2, [[[0, 0], [0, 1]], [[10, 0], [10, 1]]])])
    assert Space(strip, 1, (7, 3)).pieces[0].shape == (6, 2)
    assert Space(strip, 1, element_size=0.25).pieces[0].shape == (39, 3)


def test_dirichlet_sides_by_name_side_or_predicate():
    domain = domains.square()
    left = (Side(0, 0, 0), Side(2, 0, 0))
    for which in (["left"], "left", list(left), lambda x, y: np.isclose(x, -0.6)):
        assert Space(domain, 2, dirichlet=which).dirichlet == left


@pytest.mark.parametrize("subdivisions", [1, 2, 9, 37])
@pytest.mark.parametrize("name", ["disk", "pole", "cone"])
def test_prolongation_keeps_the_function(name, subdivisions, oddities):
    domain = domains.disk() if name == "disk" else oddities[name]
    fine = Space(domain, 3, min(subdivisions, 9) if name == "cone" else subdivisions, dirichlet=[])
    while (coarse := fine.coarsen()).size < fine.size:
        x = np.random.default_rng(0).standard_normal(coarse.size)
        u, v = coarse.field(x), fine.field(mfiga.prolongation(coarse, fine) @ x)
        for patch in range(len(domain.patches)):
            np.testing.assert_allclose(v.grid(patch, 7)[1], u.grid(patch, 7)[1], atol=1e-12)
        fine = coarse
    assert all(len(set(knots)) == 2 for knots in fine.knots(0))


def test_spaces_that_are_not_nested():
    domain = domains.square()
    with pytest.raises(ValueError, match="not nested"):
        mfiga.prolongation(Space(domain, 2, 3), Space(domain, 2, 4))


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"degree": 0}, ValueError, "degree must be at least 1"),
        ({"degree": 99}, ValueError, "degree must be at most"),
        ({"degree": 2.5}, TypeError, "degree"),
        ({"subdivisions": -1}, ValueError, "subdivisions"),
        ({"subdivisions": (1, 2, 3)}, ValueError, "2 directions"),
        ({"subdivisions": 10**9}, ValueError, r"4e\+18 unknowns.* GB"),
        ({"element_size": 1e-300}, ValueError, "memory"),
        ({"element_size": 0}, ValueError, "element_size"),
        ({"smoothness": "C1"}, ValueError, "smoothness"),
        ({"dirichlet": ["north"]}, ValueError, "'north'.*'left'"),
        ({"dirichlet": [(0, 0, 1)]}, ValueError, "not a side on the boundary"),
        ({"dirichlet": lambda x, y: x < 0}, ValueError, "whole sides"),
        ({"dirichlet": lambda x, y: x > 9}, ValueError, "no side"),
        ({"dirichlet": None}, TypeError, "dirichlet"),
        ({"comm": 4}, TypeError, "mpi4py"),
        ({"domain": "square"}, TypeError, "Domain"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        Space(**{"domain": domains.square(), "degree": 2, **arguments})

import csv
import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import cg, spsolve

import mfiga
from mfiga import Poisson, Space, domains


def wave(*x):
    return np.sin(sum((i + 1) * c for i, c in enumerate(x)) / 2)


def slope(*x):
    return tuple(
        (i + 1) / 2 * np.cos(sum((j + 1) * c for j, c in enumerate(x)) / 2) for i in range(len(x))
    )


def source(*x):
    return sum((i + 1) ** 2 / 4 for i in range(len(x))) * wave(*x)


def order(domain, degree, subdivisions, dirichlet="all", f=source, exact=wave, **data):
    spaces = (
        Space(domain, degree, n, dirichlet=dirichlet) for n in (subdivisions, 2 * subdivisions)
    )
    coarse, fine = (Poisson(s, f, **data).solve(1e-12).field.l2_error(exact) for s in spaces)
    return np.log2(coarse / fine)


@pytest.mark.parametrize(
    ("name", "degree", "subdivisions"),
    [
        ("plate_with_holes", 1, 8),
        ("plate_with_holes", 2, 8),
        ("disk", 3, 8),
        ("disk", 5, 12),
        ("pipe", 2, 6),
        ("pipe", 3, 6),
        ("pole", 2, 8),
        ("cone", 2, 6),
        ("rod", 3, 8),
    ],
)
def test_order_of_convergence(name, degree, subdivisions, oddities):
    domain = oddities.get(name) or getattr(domains, name)()
    assert degree + 0.85 < order(domain, degree, subdivisions, boundary_values=wave) < degree + 1.6


def test_mixed_conditions_with_tensor_diffusion_and_reaction():
    K = np.array([[2, 0.5], [0.5, 1]])

    def flux(x, y):
        return tuple(K @ slope(x, y))

    data = {
        "f": lambda x, y: (2 + x) * wave(x, y),
        "diffusion": K,
        "reaction": lambda x, y: x,
        "boundary_values": {"left": wave, lambda x, y: y < 1e-9: wave},
        "robin": {"top": lambda x, y: 1 + x},
        "flux": {
            "holes": flux,
            "right": lambda x, y: flux(x, y)[0],
            "top": lambda x, y: flux(x, y)[1] + (1 + x) * wave(x, y),
        },
    }
    assert order(domains.plate_with_holes(), 2, 8, ["left", "bottom"], **data) > 2.85


def test_diffusion_by_subdomain():
    domain = mfiga.Domain(domains.square().patches, subdomains={"soft": [0, 2], "hard": [1, 3]})
    space = Space(domain, 2, 3, dirichlet=lambda x, y: np.isclose(abs(x - 0.4), 1))
    problem = Poisson(
        space, 0, diffusion={"soft": 1, "hard": 4}, boundary_values=lambda x, y: x > 0
    )
    assert problem.solve(1e-12).field([0.4, 0.1]) == pytest.approx(0.8)


@pytest.mark.parametrize("reaction", [0, lambda x, y: 0 * x])
def test_pure_neumann_has_zero_mean(reaction):
    space = Space(domains.disk(), 3, 8, dirichlet=[])
    problem = Poisson(space, source, flux=slope, reaction=reaction)
    assert problem.solve().field.l2_error(wave) < 1e-5  # the wave is odd
    x, info = cg(problem.operator, problem.rhs, M=mfiga.multigrid(problem.operator), rtol=1e-10)
    assert info == 0
    assert problem.field(x + 5).l2_error(wave) < 1e-5


def test_data_must_balance_but_not_under_coarse_quadrature():
    space = Space(domains.plate_with_holes(), 1, 1, dirichlet=[])
    assert abs(Poisson(space, source, flux=slope).rhs.sum()) < 1e-13
    with pytest.raises(ValueError, match=r"do not balance.*0\.00314"):
        Poisson(Space(domains.disk(), 2, 4, dirichlet=[]), lambda x, y: x + 1e-3)


def test_each_separate_part_floats_by_itself():
    rods = [mfiga.Patch([[0, 0, 1, 1]], [[start], [start + 1]]) for start in (0, 2, 4)]
    space = Space(mfiga.Domain(rods), 3, 4, dirichlet=lambda x: x > 4.5)
    u = Poisson(space, 0, flux=lambda x: (1 + 0 * x,)).solve(1e-12).field
    np.testing.assert_allclose(u([0, 1, 2, 3, 4, 5]), [-0.5, 0.5, -0.5, 0.5, -1, 0], atol=1e-10)


def test_a_closed_surface():
    # A torus with the radii 2 and 1, as one patch glued to itself twice.
    circle = np.array([1, 1 + 1j, 1j, -1 + 1j, -1, -1 - 1j, -1j, 1 - 1j, 1])
    knots, weights = np.repeat(np.arange(5), [3, 2, 2, 2, 3]), np.resize([1, 0.5**0.5], 9)
    plane = np.outer(circle, 2 + circle.real)
    points = np.stack([plane.real, plane.imag, 0 * plane.real + circle.imag], axis=-1)
    torus = mfiga.Domain([mfiga.Patch([knots, knots], points, np.outer(weights, weights))])
    assert not torus.boundary
    assert (
        order(torus, 2, 4, f=lambda x, y, z: z * (2 - 2 / np.hypot(x, y)), exact=lambda x, y, z: z)
        > 2.85
    )


@pytest.mark.parametrize("name", ["disk", "pipe"])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e5)])
def test_results_do_not_depend_on_how_the_model_is_given(name, scale, shift):
    def solve(domain, scale, shift):
        def f(*x):
            return source(*((c - shift) / scale for c in x)) / scale**2

        return Poisson(Space(domain, 2, 3), f, boundary_values=1).solve(1e-12).field

    domain, rng, patches = getattr(domains, name)(), np.random.default_rng(0), []
    for k in rng.permutation(len(domain.patches)):
        patch, axes = domain.patches[k], rng.permutation(domain.dim)
        box = tuple(slice(None, None, step) for step in rng.choice([1, -1], domain.dim))
        weights = None if patch.weights is None else patch.weights.transpose(axes)[box]
        points = scale * patch.points.transpose(*axes, -1)[box] + shift
        patches.append(mfiga.Patch([patch.knots[a] for a in axes], points, weights))
    points, expected = solve(domain, 1, 0).grid(1, [[0.1, 0.5, 0.8]] * domain.dim)
    found = solve(mfiga.Domain(patches), scale, shift)(scale * points + shift)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_failed_solve_raises_with_its_history():
    problem = Poisson(Space(domains.disk(), 3, 16), 1)
    with pytest.raises(mfiga.ConvergenceError, match="maxiter") as caught:
        problem.solve(maxiter=2)
    assert len(caught.value.residuals) == 3
    with pytest.raises(mfiga.ConvergenceError, match="Rounding"):
        problem.solve(1e-30)
    with pytest.raises(mfiga.ConvergenceError, match="not positive definite"):
        problem.solve(preconditioner=-problem.operator)
    solution = problem.solve()
    true = problem.rhs - problem.operator @ solution.field.coefficients
    assert solution.residuals[-1] == pytest.approx(
        np.linalg.norm(true) / np.linalg.norm(problem.rhs), rel=1e-3
    )


def test_data_that_would_be_lost():
    space = Space(domains.square(), 2, 2, dirichlet=["left"])
    for data, words in [
        ({"flux": {"left": 1}}, r"flux\['left'\] has no side"),
        ({"boundary_values": {"top": 1}}, "has no Dirichlet side"),
        ({"flux": {"roof": 1}}, "'roof'"),
        ({"flux": {"top": 1, "all": 2}}, "two values"),
        ({"diffusion": -1}, "diffusion is not positive"),
        (
            {"boundary_values": lambda x, y: np.log(x)},
            r"boundary_values is NaN or infinite at \(-0.6",
        ),
    ]:
        with pytest.raises(ValueError, match=words):
            Poisson(space, 1, **data)
    with pytest.warns(UserWarning, match="flux is not used"):
        Poisson(Space(domains.square(), 2), 1, flux=1)


def test_a_space_without_unknowns():
    space = Space(domains.l_shape(), 1)
    solution = Poisson(space, 0, boundary_values=lambda x, y: x - y).solve()
    assert (space.size, solution.iterations) == (0, 0)
    assert solution.field([0.2, 0.7]) == pytest.approx(-0.5)


def box(size):
    return mfiga.Domain(
        [mfiga.Patch([[0, 0, 1, 1]] * 2, size * np.indices((2, 2)).transpose(1, 2, 0))]
    )


def test_values_published_by_ifem():
    sin, cos, k = np.sin, np.cos, 2 * np.pi
    u = Poisson(Space(box(1), 2, 8), lambda x, y: 2 * k**2 * sin(k * x) * sin(k * y)).solve().field
    assert u.h1_error(0) == pytest.approx(4.44151, abs=5e-6)
    error = u.h1_error(lambda x, y: (k * cos(k * x) * sin(k * y), k * sin(k * x) * cos(k * y)))
    assert error == pytest.approx(0.11068, rel=0.01)

    def gradient(x, y):
        return -np.pi * sin(np.pi * x) * (2 - y), -cos(np.pi * x)

    space = Space(box(2), 3, 8, dirichlet=lambda x, y: np.isclose(y, 2))
    u = (
        Poisson(space, lambda x, y: np.pi**2 * cos(np.pi * x) * (2 - y), flux=gradient)
        .solve()
        .field
    )
    assert u.h1_error(0) == pytest.approx(5.32153, abs=5e-6)
    assert u.h1_error(gradient) == pytest.approx(0.0150364, rel=0.01)


def test_values_published_by_geopdes(shared):
    def full_error(file, exact, f, dirichlet):
        def gradient(x, y):  # by a complex step
            return exact(x + 1e-30j, y).imag * 1e30, exact(x, y + 1e-30j).imag * 1e30

        space = Space(
            mfiga.read(shared / "geometry/geopdes" / file),
            3,
            9,
            smoothness="max",
            dirichlet=dirichlet,
        )
        flux = 0 if dirichlet == "all" else gradient
        u = Poisson(space, f, boundary_values=exact, flux=flux).solve(1e-12).field
        return np.hypot(u.l2_error(exact), u.h1_error(gradient))

    ring = full_error(
        "geo_ring.txt",
        lambda x, y: -(x * x + y * y - 1) * (x * x + y * y - 4) * x * y * y,
        lambda x, y: 2 * x * (22 * x * x * y * y + 21 * y**4 - 45 * y * y + x**4 - 5 * x * x + 4),
        "all",
    )
    assert ring == pytest.approx(9.15973e-3, rel=0.01)
    shape = full_error(
        "geo_Lshaped_mp.txt",
        lambda x, y: np.exp(x) * np.sin(x * y),
        lambda x, y: np.exp(x) * ((x * x + y * y - 1) * np.sin(x * y) - 2 * y * np.cos(x * y)),
        ["1", "2"],
    )
    assert shape == pytest.approx(1.77525e-5, rel=0.01)


def test_every_reference_value(shared):
    with open(shared / "geometry/reference.csv") as table:
        rows = list(csv.DictReader(table))
    assert len(rows) > 50
    for row in rows:
        with warnings.catch_warnings(action="ignore", category=mfiga.GeometryWarning):
            domain = mfiga.read(shared / "geometry" / row["file"])
        space = Space(domain, int(row["degree"]), int(row["subdivisions"]))
        problem = Poisson(space, lambda x, *_: 1 + x, reaction=1)
        energy = problem.rhs @ problem.solve(1e-10).field.coefficients
        measure = mfiga.load(
            Space(domain, space.degree, int(row["subdivisions"]), dirichlet=[]), 1
        ).sum()
        expected = [float(row[key]) for key in ("energy", "measure")]
        assert space.size == int(row["unknowns"]), row["file"]
        assert [energy, measure] == pytest.approx(expected, rel=float(row["rtol"])), row["file"]


def test_a_few_large_rows_do_not_end_the_solve():
    def harmonic(x, y):
        return np.sin(x) * np.exp(y)

    points = np.stack(np.meshgrid([0, 1], [0, 1e-9, 1], indexing="ij"), axis=-1)
    sliver = mfiga.Domain([mfiga.Patch([[0, 0, 1, 1], [0, 0, 1e-9, 1, 1]], points)])
    u = Poisson(Space(sliver, 3, 16), 0, boundary_values=harmonic).solve().field
    assert u.l2_error(harmonic) < 1e-6

    space = Space(domains.square(), 3, 32, dirichlet=[])
    u = Poisson(space, 0, robin={"left": 1e8}, flux={"left": 1e8, "right": 1}).solve().field
    assert u.l2_error(lambda x, y: x + 1.6) < 1e-6


def test_a_boundary_may_be_called_all():
    side = mfiga.Side(0, 0, 0)
    domain = mfiga.Domain(domains.square().patches, boundaries={"all": [side]})
    assert Space(domain, 2, dirichlet=["all"]).dirichlet == (side,)
    assert len(Space(domain, 2).dirichlet) == 8


@pytest.mark.parametrize("contrast", [1e6, 1e-6])
def test_pure_neumann_with_jumps(contrast):
    space = Space(domains.plate_with_holes(), 3, 8, dirichlet=[])
    diffusion = [contrast if k % 3 == 0 else 1 for k in range(24)]
    problem = Poisson(space, 0, diffusion=diffusion, flux=(1, 0))
    A, b = problem.operator, problem.rhs
    x = np.append(0, spsolve(A.tosparse()[1:, 1:], b[1:]))
    solution, direct = problem.solve(), problem.field(x)
    assert solution.iterations <= 20
    assert solution.field.l2_error(0) == pytest.approx(direct.l2_error(0), rel=1e-6)
    assert cg(A, b, M=mfiga.multigrid(A), rtol=1e-7, maxiter=20)[1] == 0


def test_pure_neumann_on_a_long_strip_and_to_a_tight_tolerance():
    strip = mfiga.Patch([[0, 0, 1, 1]] * 2, [[[-500, 0], [-500, 1]], [[500, 0], [500, 1]]])
    u = Poisson(Space(mfiga.Domain([strip]), 3, 32, dirichlet=[]), lambda x, y: x).solve().field
    assert u([500, 0.5]) == pytest.approx(500**3 / 3, rel=1e-5)
    space = Space(domains.plate_with_holes(), 5, 32, dirichlet=[])
    assert mfiga.projectors.h1(space, lambda x, y: (np.cos(x), 1)).h1_error(
        lambda x, y: (np.cos(x), 1)
    ) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(("name", "degree"), [("fichera", 9), ("l_shape", 16)])
def test_dirichlet_values_at_high_degree(name, degree):
    space = Space(getattr(domains, name)(), degree, 1)
    problem = Poisson(space, 0, boundary_values=wave)
    point = space.domain.patches[0](np.array([[0, 0.3, 0.4][: space.domain.dim]]))
    assert problem.field(np.zeros(space.size))(point) == pytest.approx(wave(*point.T), abs=1e-6)

import csv
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import LinearOperator, cg

import mfiga
from mfiga import Space, domains, mass, multigrid, stiffness
from mfiga.solvers.smoothers.relaxation import chebyshev


def iterations(A, **options):
    steps, b = [], mfiga.load(A.space, lambda x, *_: 1 + x)
    _, info = cg(A, b, M=multigrid(A, **options), rtol=1e-8, maxiter=300, callback=steps.append)
    assert info == 0
    return len(steps)


@pytest.mark.parametrize("degree", range(2, 9))
def test_yeti_footprint(degree, shared):
    domain = mfiga.read(shared / "geometry/gismo/yeti_mp2.xml")
    for smoothness in ("max", "geometry"):
        assert iterations(stiffness(Space(domain, degree, 16, smoothness=smoothness))) <= 12


@pytest.mark.parametrize("degree", range(2, 6))
def test_twisted_fichera(degree, shared):
    domain = mfiga.read(shared / "geometry/gismo/twisted_fichera.xml")
    assert iterations(stiffness(Space(domain, degree, 8))) <= 15


def test_every_real_file_with_jumps_and_time_steps(shared):
    with open(shared / "geometry/reference.csv") as table:
        files = [row["file"] for row in csv.DictReader(table)]
    rng = np.random.default_rng(0)
    for file in files:
        with warnings.catch_warnings(action="ignore", category=mfiga.GeometryWarning):
            domain = mfiga.read(shared / "geometry" / file)
        space = Space(domain, 3, 32 if domain.dim == 2 else 8)
        A, M = stiffness(space), mass(space)
        forms = [A, stiffness(space, 1e6 ** rng.integers(0, 2, len(domain.patches)))]
        forms = forms if domain.boundary else [form + M for form in forms]
        assert max(map(iterations, [*forms, M + 10 ** -rng.uniform(0, 8) * A])) <= 20, file


@pytest.mark.parametrize(
    ("name", "degree", "subdivisions"),
    [
        ("plate_with_holes", 1, 37),
        ("plate_with_holes", 4, 9),
        ("disk", 8, 33),
        ("disk", 12, 16),
        ("pipe", 3, 7),
        ("fichera", 2, 9),
    ],
)
def test_built_in_domains(name, degree, subdivisions):
    space = Space(getattr(domains, name)(), degree, subdivisions)
    A, M = stiffness(space), mass(space)
    assert max(iterations(form) for form in (A, M + 1e-3 * A, M + 1e-8 * A, M)) <= 14
    assert iterations(A, cycle="W") <= iterations(A) + 1


@pytest.mark.parametrize("stretch", [10, 1000])
def test_thin_elements_across_interfaces(stretch):
    patches = [mfiga.Patch(p.knots, p.points * [stretch, 1]) for p in domains.square().patches]
    assert iterations(stiffness(Space(mfiga.Domain(patches), 4, 32))) <= 8


def test_knots_graded_towards_interfaces():
    knots = np.r_[0, 0, np.linspace(0, 1, 9) ** 4, 1, 1]
    x = (knots[1:-2] + knots[2:-1]) / 2
    nets = (
        np.stack(np.meshgrid(s * x, t * x, indexing="ij"), -1)
        for s, t in ((1, 1), (-1, 1), (1, -1))
    )
    assert (
        iterations(
            stiffness(Space(mfiga.Domain([mfiga.Patch([knots] * 2, net) for net in nets]), 3, 8))
        )
        <= 20
    )


def test_a_coefficient_that_jumps_inside_patches():
    space = Space(domains.square(), 2, 48)
    assert iterations(stiffness(space, lambda x, y: 1 + 99 * (x * x + y * y < 0.3))) <= 25


@pytest.mark.parametrize(
    "options",
    [{}, {"cycle": "W"}, {"steps": 5}, {"smoother": "jacobi"}, {"smoother": "mass", "cycle": "W"}],
)
@pytest.mark.parametrize(
    ("name", "degree", "subdivisions"), [("disk", 4, 9), ("pole", 3, 7), ("axis", 2, 3)]
)
@pytest.mark.filterwarnings("ignore:the mass smoother")
def test_the_cycle_is_symmetric_positive_definite(name, degree, subdivisions, options, oddities):
    A = stiffness(Space(oddities.get(name) or domains.disk(), degree, subdivisions))
    B = multigrid(A, **options).toarray()
    assert abs(B - B.T).max() < 1e-10 * abs(B).max()
    values = eigvalsh(B, A.toarray(), type=2)
    assert 0 < values[0] < values[-1] < 1.3


@pytest.mark.parametrize("steps", [1, 2, 3, 6, 20])
def test_smoothing_converges_even_if_the_top_eigenvalue_is_underestimated(steps):
    values = np.linspace(1e-3, 1.2, 2000)
    assert abs(np.prod(1 - np.outer(chebyshev(steps, 1.0), values), axis=0)).max() < 1


def test_printing_shows_the_levels():
    lines = str(multigrid(stiffness(Space(domains.square(), 2, 16)), smoother="mass", damping=0.9))
    assert lines.splitlines() == [
        "V-cycle with 4 levels",
        "level    unknowns  smoothing",
        "    0       1,089  1+1 steps, damping 0.9",
        "    1         289  1+1 steps, damping 0.9",
        "    2          81  1+1 steps, damping 0.9",
        "    3          25  direct solve",
    ]


def test_the_solver_is_the_inverse():
    A = stiffness(Space(domains.disk(), 3, 8))
    x = np.random.default_rng(0).standard_normal(A.shape[0])
    np.testing.assert_allclose(mfiga.solver(A, 1e-12).H @ (A @ x), x, atol=1e-8)


def test_bad_arguments():
    space = Space(domains.square(), 2, 8)
    A = stiffness(space)
    for form, options, error, words in [
        (A.tosparse(), {}, TypeError, "stiffness"),
        (-A, {}, ValueError, "positive definite"),
        (A - 30 * mass(space), {}, ValueError, "positive definite"),
        (A, {"smoother": "ilu"}, ValueError, "'ilu'"),
        (A, {"smoother": A}, TypeError, "each level"),
        (A, {"smoother": lambda level: np.eye(3)}, ValueError, "shape"),
        (A, {"cycle": "F"}, ValueError, "cycle"),
        (A, {"steps": 0}, ValueError, "steps"),
        (A, {"damping": -1}, ValueError, "damping"),
        (A, {"sigma": 5}, ValueError, "sigma"),
    ]:
        with pytest.raises(error, match=words):
            multigrid(form, **options)


def test_a_smoother_needs_no_transpose():
    def jacobi(level):
        diagonal = level.diagonal()
        return LinearOperator(level.shape, lambda x: x / diagonal)

    A = stiffness(Space(domains.disk(), 2, 8))
    own, built_in = (multigrid(A, smoother=s, damping=0.5) for s in (jacobi, "jacobi"))
    x = np.random.default_rng(0).standard_normal(A.shape[0])
    np.testing.assert_allclose(own @ x, built_in @ x, atol=1e-10)


def test_the_stationary_iteration_takes_a_good_guess():
    A = stiffness(Space(domains.disk(), 2, 8))
    b = mfiga.load(A.space, 1)
    x = mfiga.solver(A, 1e-13) @ b
    assert len(mfiga.stationary(A, b, multigrid(A), x)[1]) == 1


def test_a_long_line_gets_narrow_windows():
    space = Space(mfiga.Domain([mfiga.Patch([[0, 0, 1, 1]], [[0], [1]])]), 3, 5000)
    tracemalloc.start()
    solution = mfiga.Poisson(space, 2).solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.iterations <= 8
    assert solution.field.l2_error(lambda x: x * (1 - x)) < 1e-9
    assert peak < 8000 * space.size


def test_a_rippled_diffusion_at_high_degree():
    space = Space(domains.square(), 8, 32)
    A = stiffness(space, lambda x, y: 2 + np.sin(90 * (x + y)))
    cycle = multigrid(A)
    assert 1 / min(cycle.levels[0].dampings) < 3  # ripples would raise the top eigenvalue
    assert cg(A, mfiga.load(space, 1), M=cycle, rtol=1e-8, maxiter=14)[1] == 0


@pytest.mark.parametrize(("name", "subdivisions"), [("plate_with_holes", 32), ("fichera", 12)])
def test_more_steps_stand_in_for_small_levels(name, subdivisions):
    space = Space(getattr(domains, name)(), 4, subdivisions)
    A, b = stiffness(space), mfiga.load(space, 1)
    cycle, full = multigrid(A), multigrid(A, steps=3)
    assert full.levels[1].space.size > cycle.levels[1].space.size * 2
    assert len(cycle.levels[0].dampings) > space.domain.dim
    fine, coarse = cycle.levels[:2]
    x, P = np.sin(np.arange(coarse.space.size)), fine.prolongation
    np.testing.assert_allclose(coarse.operator @ x, P.T @ (fine.operator @ (P @ x)), atol=1e-11)
    assert cg(A, b, M=cycle, rtol=1e-8, maxiter=9)[1] == 0


def test_no_level_is_skipped_that_a_rough_coefficient_needs():
    space = Space(domains.box([0, 0.5, 1], [0, 0.5, 1]), 2, 40)
    A = stiffness(space, lambda x, y: np.exp(4 * np.sin(60 * x) * np.sin(60 * y)))
    cycle = multigrid(A)
    assert cycle.levels[1].space.size == space.coarsen().size
    assert cg(A, mfiga.load(space, 1), M=cycle, rtol=1e-8, maxiter=12)[1] == 0


def test_the_cycle_alone_converges_where_the_elements_at_a_side_differ():
    space = Space(domains.plate_with_holes(), 3, 16)  # too long an extension would take 17 steps
    A = stiffness(space)
    assert len(mfiga.stationary(A, mfiga.load(space, 1), multigrid(A))[1]) <= 13


def test_a_users_smoother_gets_one_vector_at_a_time():
    def smoother(form):
        diagonal = form.diagonal()
        return 0.5 * LinearOperator(form.shape, lambda x: x / diagonal, lambda x: x / diagonal)

    cycle = multigrid(stiffness(Space(domains.disk(), 2, 8)), smoother=smoother)
    X = np.random.default_rng(0).random((cycle.shape[0], 13))
    np.testing.assert_allclose(cycle @ X, np.transpose([cycle @ x for x in X.T]), rtol=1e-11)


def test_a_cycle_from_levels_handles_a_singular_form():
    A = stiffness(Space(domains.plate_with_holes(), 3, 8, dirichlet=[]))
    cycle, x = multigrid(A), np.random.default_rng(0).standard_normal(A.shape[0])
    assert np.array_equal(mfiga.Cycle(cycle.levels) @ x, cycle @ x)
    diagonal = cycle.levels[0].operator.diagonal()
    np.testing.assert_allclose(mfiga.Cycle(cycle.levels) @ diagonal, 1, rtol=1e-9)

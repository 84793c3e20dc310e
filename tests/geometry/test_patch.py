import pickle

import numpy as np
import pytest
from scipy.interpolate import NdBSpline

from mfiga.errors import GeometryError, InputError
from mfiga.geometry import Patch

LINE = [0, 0, 1, 1]
UNIT = [[[0, 0], [0, 1]], [[1, 0], [1, 1]]]
KNOTS = {
    "clamped": (2, [0, 0, 0, 0.3, 0.3, 0.8, 1, 1, 1]),
    "shifted": (1, [-7, -7, -2, 5, 5]),
    "periodic": (3, np.arange(-3, 8)),
    "periodic with kinks": (2, [-1, 0, 0, 1, 1, 2, 2, 3]),
    "half clamped": (2, [0, 0, 0, 1, 2, 3, 4]),
    "repeated outside": (2, [0, 0, 1, 1, 2, 2, 3, 3]),
}


@pytest.mark.parametrize("rational", [False, True])
@pytest.mark.parametrize("kinds", [[k] for k in KNOTS] + [list(KNOTS)[:2], list(KNOTS)[2:5]])
def test_values_and_jacobian_agree_with_scipy(kinds, rational):
    rng = np.random.default_rng(1)
    degrees, knots = zip(*(KNOTS[kind] for kind in kinds), strict=True)
    knots = tuple(np.array(t, dtype=float) for t in knots)
    shape = [len(t) - p - 1 for t, p in zip(knots, degrees, strict=True)]
    points, w = rng.random((*shape, 3)), 1 + rational * rng.random((*shape, 1))
    patch = Patch(knots, points, w[..., 0])
    spline = NdBSpline(knots, np.concatenate([points * w, w], axis=-1), degrees)
    low, high = np.array([(t[p], t[-p - 1]) for t, p in zip(knots, degrees, strict=True)]).T

    def exact(t):
        values = spline(low + (high - low) * t)
        return values[:, :-1] / values[:, -1:]

    t = rng.random((20, len(kinds)))
    slopes = [(exact(t + h) - exact(t - h)) / 2e-6 for h in 1e-6 * np.eye(len(kinds))]
    np.testing.assert_allclose(patch.jacobian(t), np.stack(slopes, axis=-1), atol=1e-7)
    t[0], t[1] = 0, 1 - 1e-15
    np.testing.assert_allclose(patch(t), exact(t), atol=1e-13)
    assert patch.degrees == degrees
    assert (patch.weights is not None) == rational
    assert [(t[0], t[-1]) for t in patch.knots] == list(zip(low, high, strict=True))


def test_full_multiplicity_is_reduced_where_the_map_is_continuous():
    points = [[1, 0], [1, 1], [0, 1], [0, 1], [-1, 1], [-1, 0]]
    weights = np.array([1, 0.5**0.5, 1, 3, 3 * 0.5**0.5, 3])
    arc = Patch([[0, 0, 0, 1, 1, 1, 2, 2, 2]], points, weights)
    assert arc.points.shape == (5, 2)
    np.testing.assert_allclose(np.linalg.norm(arc(np.linspace(0, 1, 9)[:, None]), axis=1), 1)


def test_knots_apart_by_rounding_are_repeated_but_graded_ones_are_not():
    points = np.arange(5)[:, None]
    patch = Patch([[0, 0, 1e-9, 0.3333333, 1 / 3, 1 - 1e-15, 1, 1]], points)
    assert patch.bases[0].multiplicities.tolist() == [3, 2, 3]
    patch = Patch([[0, 0, 0, 0.1 + 0.2, 0.3, 1, 1, 1]], points)
    assert patch.bases[0].multiplicities.tolist() == [3, 2, 3]
    graded = np.r_[0, 0, 10.0 ** np.arange(-9, 1), 1]
    assert Patch([graded], graded[1:-1, None]).bases[0].elements == 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([LINE, [0, 1, 0.5, 1]], UNIT), r"knots\[1\] decreases"),
        (([LINE, [0, 0, np.nan, 1]], UNIT), r"knots\[1\]\[2\] is not a finite"),
        (([[0, 0.5, 1], LINE], UNIT), r"knots\[0\].*at least 1"),
        (([[0, 0, 0, 1, 1, 1], LINE], UNIT), r"knots\[0\] does not fit"),
        (([[0, 0, 0, 1, 1, 1]], np.eye(4)), "repeated 3 times"),
        (([[0, 0, 0, 0.3, 0.6, 1, 1, 1]], np.eye(4)), "clamped for degree 2"),
        (([[1, 1, 1, 1], LINE], UNIT), "interval is empty"),
        (([[0] * 32 + [1] * 32], np.arange(32)[:, None]), "limit of 30"),
        (([[0, 0, 1, 1, 2, 2]], [[0], [1], [1.5], [2]]), "torn.*0.5 apart"),
        ((LINE, [[0], [1]]), "one knot vector a direction"),
        (([LINE] * 4, np.zeros((2, 2, 2, 2, 4))), "1, 2 or 3"),
        (([LINE] * 2, np.zeros((4, 2))), "points must have shape"),
        (([LINE] * 2, np.zeros((2, 2, 1))), "dim >= 2"),
        (([LINE], [[0, 0], [1]]), "points has rows of different"),
        (([LINE], [[0], [np.inf]]), r"points\[1, 0\] is inf"),
        (([LINE] * 2, UNIT, [[1, 1], [0, 1]]), r"weights\[1, 0\] is 0"),
        (([LINE] * 2, UNIT, [[1, np.nan], [1, 1]]), r"weights\[0, 1\] is nan"),
        (([LINE] * 2, UNIT, [1, 1, 1, 1]), "weights must have shape"),
    ],
)
def test_bad_values_are_named(arguments, message):
    with pytest.raises(GeometryError, match=message):
        Patch(*arguments)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((3, UNIT), "knots"),
        (([LINE], None), "points"),
        (([LINE], [[0j], [1j]]), "points"),
        (([LINE] * 2, UNIT, "heavy"), "weights"),
    ],
)
def test_bad_types_are_named(arguments, name):
    with pytest.raises(TypeError, match=name):
        Patch(*arguments)


@pytest.mark.parametrize("params", [[[0.5]], [[0, 2]], [[np.nan, 0]]])
def test_bad_parameters_are_refused(params):
    with pytest.raises(InputError, match="params"):
        Patch([LINE] * 2, UNIT)(params)


def test_a_patch_is_an_immutable_value():
    points = np.array(UNIT, dtype=float)
    patch = Patch([LINE] * 2, points)
    points += 1
    copy = pickle.loads(pickle.dumps(patch))
    assert len({patch, copy, Patch([LINE] * 2, UNIT)}) == 1
    assert patch != Patch([LINE] * 2, points)
    with pytest.raises(ValueError, match="read-only"):
        copy.points[0] = 1
    with pytest.raises(AttributeError):
        patch.points = points

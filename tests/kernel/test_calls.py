"""Work that the threads share without Python's lock, against numpy and scipy."""

import gc
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.linalg import eigvalsh

import mfiga
from mfiga.kernel import calls
from mfiga.kernel.dense import eigenpairs, multiply
from mfiga.parallel import workers
from mfiga.parallel.threads import parallel_map, serial_blas


@pytest.fixture(params=["alone", "BLAS's workers", "Python's threads"])
def sharing(request, monkeypatch):
    """Has even the smallest work shared, in each way."""
    monkeypatch.setenv("MFIGA_NUM_THREADS", {"a": "1", "B": "2", "P": "3"}[request.param[0]])
    monkeypatch.setattr(calls, "_WORTH_SHARING", 1)
    monkeypatch.setattr(calls, "_WORTH_WAKING", 1)
    with serial_blas(lend=request.param == "BLAS's workers"):
        yield


@pytest.mark.parametrize(("count", "n"), [(1, 1), (5, 2), (7, 31)])
def test_eigenpairs(sharing, count, n):
    X, Y = np.random.default_rng(n).standard_normal((2, count, n, n))
    A, B = X + X.mT, Y @ Y.mT + np.eye(n)
    values, V = eigenpairs(A, B)()
    np.testing.assert_allclose(values, list(map(eigvalsh, A, B)), atol=1e-12)
    np.testing.assert_allclose(A @ V, B @ V * values[:, None], atol=1e-11)
    np.testing.assert_allclose(V.mT @ B @ V, [np.eye(n)] * count, atol=1e-12)


def test_a_pencil_that_is_not_definite_is_refused(sharing):
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        eigenpairs(np.ones((3, 2, 2)), np.eye(2) * [[[1]], [[-1]], [[1]]])()


@pytest.mark.parametrize(
    ("m", "k", "n"), [(1, 1, 1), (2, 5, 1), (9, 1, 4), (37, 20, 50), (3, 4, 0)]
)
@pytest.mark.parametrize("order", "CF")
def test_products_of_parts_of_matrices(sharing, m, k, n, order):
    A, B, out = (np.random.default_rng(seed).random((60, 70)) for seed in range(3))
    A, expected = np.asarray(A, order=order), out.copy()
    expected[2 : 2 + m, 5 : 5 + n] = A[:m, 3 : 3 + k] @ B[1 : 1 + k, 7 : 7 + n]
    batch = calls.Batch()
    multiply(A[:m, 3 : 3 + k], B[1 : 1 + k, 7 : 7 + n], out[2 : 2 + m, 5 : 5 + n], batch)
    batch.finish()
    np.testing.assert_allclose(out, expected, 1e-14)


def pencils():
    X = np.random.default_rng(0).standard_normal((200, 30, 30))
    return X + X.mT, np.tile(np.eye(30), (200, 1, 1))


def until_idle():
    end = time.monotonic() + 60
    while workers.busy() and time.monotonic() < end:
        time.sleep(0.01)
    assert not workers.busy()


def test_a_started_batch_runs_meanwhile(monkeypatch):
    monkeypatch.setenv("MFIGA_NUM_THREADS", "2")
    A, out, batch = np.ones((400, 400)), np.zeros((400, 400)), calls.Batch()
    multiply(A, A, out, batch)
    batch.start()
    until_idle()
    assert (out == 400).all()


def test_a_batch_that_is_dropped_keeps_its_memory(monkeypatch):
    monkeypatch.setenv("MFIGA_NUM_THREADS", "2")
    eigenpairs(*pencils())
    gc.collect()
    others = [np.ones((200, 30, 30)) for _ in range(9)]  # these would get that memory
    until_idle()
    assert all((one == 1).all() for one in others)


def test_python_may_exit_while_a_batch_runs(monkeypatch):
    monkeypatch.setenv("MFIGA_NUM_THREADS", "2")
    program = """
import time
import numpy as np
from mfiga.kernel.dense import eigenpairs
X = np.random.default_rng(0).random((3000, 40, 40))
eigenpairs(X + X.mT, np.tile(np.eye(40), (3000, 1, 1)))
time.sleep(0.01)
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert run.stdout + run.stderr == b""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_finish_a_batch(monkeypatch):
    monkeypatch.setenv("MFIGA_NUM_THREADS", "2")
    A, B = pencils()
    expected = np.linalg.eigvalsh(A)
    with serial_blas():
        result = eigenpairs(A, B)
        time.sleep(0.002)
        if (child := os.fork()) == 0:
            try:
                os._exit(not np.allclose(result()[0], expected))
            finally:
                os._exit(2)
        np.testing.assert_allclose(result()[0], expected, atol=1e-12)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
def test_the_caller_keeps_its_cores(monkeypatch):
    monkeypatch.setenv("MFIGA_NUM_THREADS", "2")
    before = os.sched_getaffinity(0)
    for _ in range(2):
        eigenpairs(*pencils())()
    assert parallel_map(os.sched_getaffinity, [0] * 9) == [before] * 9


@pytest.mark.parametrize(
    ("name", "degree", "subdivisions"), [("disk", 4, 9), ("disk", 2, 20), ("pipe", 2, 3)]
)
def test_a_form_and_its_coarse_levels(sharing, by_quadrature, name, degree, subdivisions):
    space = mfiga.Space(getattr(mfiga.domains, name)(), degree, subdivisions)
    A, expected = mfiga.stiffness(space), by_quadrature(space)
    assert abs(A.tosparse() - expected).max() < 1e-9 * expected.max()
    fine, coarse = mfiga.multigrid(A, cycle="two-grid").levels
    x, P = np.sin(np.arange(coarse.space.size)), fine.prolongation
    np.testing.assert_allclose(coarse.operator @ x, P.T @ (fine.operator @ (P @ x)), atol=1e-12)

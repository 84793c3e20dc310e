import itertools
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import mfiga
from mfiga.parallel import blas, openblas, turns
from mfiga.parallel.threads import call_exclusively, parallel_map


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setenv("MFIGA_NUM_THREADS", "3")


def elsewhere(function, *arguments):
    """The result from another thread, which must not get stuck."""
    results = []
    thread = threading.Thread(target=lambda: results.append(function(*arguments)), daemon=True)
    thread.start()
    thread.join(60)
    return results[0]


def interruptions(function):
    """Interrupt a call before each of mfiga's instructions in turn, and yield while handling it."""
    for position in itertools.count():
        steps = itertools.count()

        def trace(frame, event, argument, steps=steps, position=position):
            if not frame.f_globals.get("__name__", "").startswith("mfiga."):
                return None
            frame.f_trace_opcodes = True
            if event == "opcode" and next(steps) == position:
                raise KeyboardInterrupt
            return trace

        before = sys.gettrace()
        try:
            sys.settrace(trace)
            function()
        except KeyboardInterrupt:
            yield
        else:
            assert position > 100
            return
        finally:
            sys.settrace(before)


def blas_threads():
    return [library.get_num_threads() for library in blas.controller().lib_controllers]


@pytest.mark.parametrize("limit", [1, 3])
def test_an_interrupted_product_harms_nothing(limit):
    A = mfiga.stiffness(mfiga.Space(mfiga.domains.disk(), 3, 48))
    x = np.arange(A.shape[0]) % 7.0
    right = A @ x
    with threadpool_limits(limit):  # Python's workers, or those of OpenBLAS
        for _ in interruptions(lambda: A @ x):
            assert not openblas.in_use._is_owned()  # noqa: SLF001
            fresh = np.zeros(len(x))
            assert np.array_equal(A @ x, right)
            assert not fresh.any()


def test_an_interrupted_map_holds_no_lock_and_restores_blas():
    def run():
        return parallel_map(lambda i: call_exclusively(abs, i), range(-3, 0))

    with threadpool_limits(2):
        run()
        before = blas_threads()
        for _ in interruptions(run):
            assert blas_threads() == before
            assert not turns.pending
            assert elsewhere(run) == [3, 2, 1]


def test_any_thread_can_limit_blas():
    with threadpool_limits(2):
        before = blas_threads()
        assert elsewhere(parallel_map, lambda _: blas_threads(), [0]) == [[1] * len(before)]
        assert blas_threads() == before


def test_functions_take_turns(monkeypatch):
    monkeypatch.setattr(turns, "_PATIENCE", 600)
    inside = []

    def function(item):
        inside.append(item)
        time.sleep(0.001)
        return len(inside), inside.pop()

    def run(_):
        return parallel_map(lambda i: call_exclusively(function, i), range(10))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, "ab")) == [[(1, i) for i in range(10)]] * 2


def polled(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(function, *arguments)
        while not future.done():
            time.sleep(0.001)
        return future.result()


@pytest.mark.parametrize("hand_over", [lambda function, i: function(i), elsewhere, polled])
def test_functions_may_call_mfiga(hand_over, monkeypatch):
    monkeypatch.setattr(turns, "_PATIENCE", 0.05)

    def inner(count):
        return sum(parallel_map(lambda i: call_exclusively(abs, -i), range(count)))

    def outer():
        return parallel_map(lambda i: call_exclusively(hand_over, inner, i), range(3, 7))

    assert elsewhere(outer) == [3, 6, 10, 15]


def output(program):
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", program], capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_solving_after_the_main_thread_has_ended():
    program = """
import atexit, threading, mfiga
def solve():
    u = mfiga.Poisson(mfiga.Space(mfiga.domains.disk(), 3, 32), 1).solve().field
    print(round(float(u([0, 0])), 4))
atexit.register(solve)
threading.Thread(target=lambda: (threading.main_thread().join(), solve())).start()
"""
    assert output(program) == ["0.25", "0.25"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_setup_starts_afresh():
    program = """
import os, signal, threading, time, mfiga
from numba.core.compiler_lock import global_compiler_lock
from mfiga.parallel import blas
from mfiga.parallel import threads

def settings():
    return [library.get_num_threads() for library in blas.controller().lib_controllers]

def busy():
    with global_compiler_lock:
        inside.set()
        time.sleep(0.1)
    forked.wait()

before, inside, forked = settings(), threading.Event(), threading.Event()
threading.Thread(target=threads.parallel_map, args=(threads.call_exclusively, [busy])).start()
inside.wait()
if os.fork() == 0:
    signal.alarm(100)
    space = mfiga.Space(mfiga.domains.disk(), 3, 32)
    u = mfiga.Poisson(space, lambda x, y: 1 + 0 * x).solve().field
    print(settings() == before, round(float(u([0, 0])), 4), flush=True)
    os._exit(0)
forked.set()
os.wait()
"""
    assert output(program) == ["True", "0.25"]

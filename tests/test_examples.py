import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_poisson(run):
    assert run("poisson")["error"] < 1e-9


def test_two_grid_by_hand(run):
    assert run("two_grid_by_hand")["difference"] < 1e-11


def test_heat(run):
    assert run("heat")["centre"] == pytest.approx(np.exp(-0.1 * 2.404825557695773**2), rel=2e-5)


def test_eigenvalues(run):
    values = run("eigenvalues")["values"]
    assert 9.6397238 < values[0] < 9.6397238 * 1.0002
    assert values[2] == pytest.approx(2 * np.pi**2, rel=1e-9)


def test_inverse_source(run):
    assert run("inverse_source")["error"] < 0.15


def test_pipe(run):
    assert run("pipe")["outlet"] == pytest.approx(32, abs=1)


def test_error_against_time(run):
    for degree, rows in run("error_against_time")["results"].items():
        assert np.log2(rows[2, 1] / rows[3, 1]) > degree + 0.8


def test_the_benchmark_compares_with_a_peer(monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES / "benchmarks")
    monkeypatch.setattr(
        "sys.argv", ["peers.py", "disk:2:4", "--peers", "SuperLU", "--repeats", "1"]
    )
    runpy.run_path(str(EXAMPLES / "benchmarks/peers.py"), run_name="__main__")
    assert "| disk, degree 2, 4 subdivisions | 116 |" in capsys.readouterr().out

"""The code in the README and in docs/ runs, and the reference is up to date."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from mfiga.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_runs_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        if "mpi4py" in code:
            pytest.importorskip("mpi4py")
            assert subprocess.run([sys.executable, "-c", code], timeout=100).returncode == 0
        else:
            exec(compile(code, page.name, "exec"), names)
    for command in re.findall(r"(?:^\$|&&) (?:\S*/)?mfiga (.*)", text, re.MULTILINE):
        assert main(shlex.split(command)) == 0
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target


def test_the_reference_is_up_to_date():
    made = runpy.run_path(str(ROOT / "docs/make_reference.py"))["reference"]()
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == made

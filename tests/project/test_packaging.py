"""The demo runs outside the checkout, from a built wheel and from a git URL."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "-q"]


@pytest.mark.packaging
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_installed_demo_runs(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "pyomo_ddcc", source / "pyomo_ddcc")
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        subprocess.run([*PIP, "wheel", "--no-deps", "-w", tmp_path, source], check=True)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
            subprocess.run([*git, *command], check=True)
        requirement = f"git+{source.as_uri()}"
    subprocess.run([*PIP, "install", "--no-deps", "--target", site, requirement], check=True)

    def python(*arguments):
        env = {**os.environ, "PYTHONPATH": str(site), "TMPDIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, *arguments], env=env, cwd=site, text=True)

    assert str(site) in python("-c", "import pyomo_ddcc; print(pyomo_ddcc.__file__)")
    printed = python("-m", "pyomo_ddcc.examples.demo")
    prices, page = printed.split("Summary of the plan")
    for row in (
        "gaussian +no",
        "tuned +in doubt",
        "robust +yes",
        "covariance +in doubt +144,070.5",
    ):
        assert re.search(f"^{row}", prices, re.MULTILINE)
    assert "Ledger" in prices and "Any limit" in page and "risk.upper.flow[" in page
    assert "risk.upper.flow[" in Path(page.split()[-1]).read_text()

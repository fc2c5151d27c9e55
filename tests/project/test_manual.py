"""The README, the manual and the notebooks run, and quote the messages that the code gives."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[2]
CODE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [p for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")] if CODE.search(p.read_text())]
# The notebooks' settings that take long, with values that do not.
SMALL = {"TRAINING_SETS": "2", "ALPHAS": "[0.05]"}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_a_pages_code_runs(page):
    code = "\n".join(CODE.findall(page.read_text()))
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})


def test_quoted_messages_are_in_the_code():
    strings = "\n".join(
        node.value
        for source in ROOT.glob("pyomo_ddcc/**/*.py")
        for node in ast.walk(ast.parse(source.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    cells = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/errors.md").read_text(), re.MULTILINE)
    phrases = [
        part for quote in re.findall("`(.*?)`", "".join(cells)) for part in quote.split("...")
    ]
    assert len(phrases) > 20
    assert [phrase for phrase in phrases if phrase.strip() not in strings] == []


@pytest.mark.packaging
def test_the_manual_builds_without_warnings(tmp_path):
    subprocess.run([sys.executable, "-m", "sphinx", "-qW", ROOT / "docs", tmp_path], check=True)
    assert "held-out samples certify" in (tmp_path / "api.html").read_text()


@pytest.mark.packaging
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_has_its_outputs_and_runs(path, tmp_path):
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    assert any("image/png" in out.get("data", {}) for cell in cells for out in cell.outputs)
    for cell in cells:
        for name, value in SMALL.items():
            cell.source = re.sub(f"(?m)^{name} = .*", f"{name} = {value}", cell.source)
    nbformat.write(notebook, tmp_path / path.name)
    command = [sys.executable, "-m", "jupyter", "execute", path.name]
    subprocess.run(command, cwd=tmp_path, check=True)

"""The README, the manual and the notebooks run, and quote the messages that the code gives."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()
CODE = re.compile(r"^```(?:{code-cell} )?python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [p for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")] if CODE.search(p.read_text())]
# The notebooks' settings that take long, with values that do not.
SMALL = {"TRAINING_SETS": "2", "ALPHAS": "[0.05]"}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_a_pages_code_runs(page):
    if page.name == "existing-models.md":  # the oldest Pyomo gets an oemof with other keywords
        pytest.importorskip("oemof.solph", minversion="0.6")
    code = "\n".join(CODE.findall(page.read_text()))
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})


def test_the_readme_shows_what_its_example_prints(capsys):
    code, shown = re.search(r"(?s)```python\n(.*?)```\n\n```text\n(.*?)```", README).groups()
    exec(code, {})
    assert capsys.readouterr().out.split() == shown.split()


def section(link):
    """Return the text under the heading that a link of the README points to."""
    page, anchor = link.split("#")
    for part in re.split(r"(?m)^#+ ", (ROOT / page).read_text()):
        if re.sub(r"[^\w -]", "", part.split("\n")[0].lower()).replace(" ", "-") == anchor:
            return part
    raise LookupError(link)


def figures(text):
    return set(re.findall(r"(?<![\w.-])\d+(?:[,.]\d+)*%?", text))


def test_the_readmes_figures_are_on_the_pages_that_it_links_to():
    text = README[README.index("## The price of safety") : README.index("## Manual")]
    checked, pages = 0, ""
    for paragraph in re.split(r"\n\n|\n- ", text):
        if paragraph.startswith("|"):  # a table belongs to the paragraph before it
            for name, row in re.findall(r"(?m)^\| \**(`\w+`)(.*)", paragraph):
                assert figures(row) <= figures(re.search(f"(?m)^\\| {name}.*", pages)[0]), name
                checked += len(figures(row))
        else:
            pages = "".join(map(section, re.findall(r"\((docs/\S+#\S+)\)", paragraph)))
            assert figures(paragraph) <= figures(pages), paragraph
            checked += len(figures(paragraph))
    assert checked > 15


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.(?:md|rst))", README))
    assert linked == {p.name for p in ROOT.glob("docs/*.[mr]*[dt]")} - {"index.md"}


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
    command = [sys.executable, "-m", "sphinx", "-qW", ROOT / "docs", tmp_path / "html"]
    subprocess.run(command, check=True)
    assert "held-out samples certify" in (tmp_path / "html/api.html").read_text()
    for tutorial in ("getting-started", "first-existing-model"):
        page = (tmp_path / f"html/{tutorial}.html").read_text()
        assert page.count('src="_images/') >= 2 and "Dearest limits" in page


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

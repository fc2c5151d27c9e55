"""``python docs/readme_figure.py``: draws the README's picture from its first example."""

import re
from pathlib import Path

from pyomo_ddcc import plots

DOCS = Path(__file__).parent

if __name__ == "__main__":
    names: dict = {}
    exec(re.findall(r"(?s)```python\n(.*?)```", (DOCS.parent / "README.md").read_text())[0], names)
    figure = plots.distribution(names["m"].enough, names["errors"][4000:]).figure
    figure.set_size_inches(8, 2.3)
    figure.savefig(DOCS / "readme.png", dpi=90)

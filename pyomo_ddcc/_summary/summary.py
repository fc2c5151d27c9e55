"""`summary`, and the page that it returns."""

import math
from os import PathLike
from pathlib import Path

import pandas as pd
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from .._analysis.evaluate import SamplesLike
from .._analysis.report import duals_of, findings
from .._components.rewrites import constraints_of
from .._components.solution_record import last_loaded, measure_loaded, rows_as_solved
from .._errors import about
from .._ledger.ledger import Ledger, model_of
from .._solver.outcome import NamedSolver
from .cost import Costs, costs_of
from .dearest import dearest_limits
from .figure import image_of
from .layout import Caution, Section, as_file, as_html, as_text
from .promise import ledger_section, promise_section
from .staleness import why_stale
from .violations import UNTESTED, Violations, violations_on


class SummaryPage:
    """What :func:`summary` returns. It prints as text, and a notebook shows it as HTML.

    It holds no part of the model, so it stays as it is when that changes. A number that is not
    known is NaN.

    Attributes:
        errors_ignored: The best objective with the errors ignored.
        expected: The objective of the loaded solution. Under :class:`Uncertainty`, its mean over
            the samples.
        worst_violation: The share of the test samples that violate the worst limit. That is the
            limit whose share is the largest multiple of its alpha, among those that clearly exceed
            their alpha if any do.
        any_violation: The share of the test samples that violate at least one limit.

    Example:
        >>> import pandas as pd
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import summary
        >>> from pyomo_ddcc.examples import reserve
        >>> m = reserve.build(pd.Series(range(1, 100)), alpha=0.1)
        >>> _ = pyo.SolverFactory("ddcc").solve(m)
        >>> page = summary(m)
        >>> round(page.expected - page.errors_ignored)
        40
    """

    def __init__(
        self,
        _title: str,
        _sections: list[Section],
        _costs: Costs,
        _violations: Violations,
        _dearest: pd.DataFrame,
    ) -> None:
        self._title, self._sections = _title, _sections
        self._dearest, self._tested = _dearest, _violations.limits
        self.errors_ignored, self.expected = _costs.errors_ignored, _costs.expected
        self.worst_violation = float(_violations.worst)
        self.any_violation = float(_violations.of_any)

    def __repr__(self) -> str:
        return as_text(self._title, self._sections)

    def _repr_html_(self) -> str:
        return as_html(self._title, self._sections, image_of(self._dearest, self._tested))

    def to_html(self, path: str | PathLike[str]) -> Path:
        """Write the page as one HTML file, which needs no network and no other file.

        It has a figure if matplotlib is installed.

        Args:
            path: Where to write it. A file that is there already is replaced.

        Returns:
            The file's absolute path.

        Raises:
            OSError: If the file cannot be written.

        Example:
            >>> import tempfile
            >>> import pandas as pd
            >>> import pyomo.environ as pyo
            >>> from pyomo_ddcc import summary
            >>> from pyomo_ddcc.examples import reserve
            >>> m = reserve.build(pd.Series(range(1, 100)), alpha=0.1)
            >>> _ = pyo.SolverFactory("ddcc").solve(m)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     summary(m).to_html(f"{folder}/plan.html").name
            'plan.html'
        """
        file, text = Path(path).expanduser().absolute(), as_file(self._title, self._repr_html_())
        file.write_text(text, encoding="utf-8", errors="replace")
        return file


def summary(
    model: BlockData | Ledger,
    test: SamplesLike | None = None,
    *,
    solver: NamedSolver = "ddcc",
    timelimit: float | None = None,
) -> SummaryPage:
    """Sum up the loaded solution on one page, for someone who will not read the model.

    The page says what safety costs, what is promised and what puts that in doubt, how often the
    plan fails on test samples, and which limits are the dearest. The solution stays as it was.

    To find the cost of safety, the model is solved once more with its errors ignored. That is the
    deterministic model under :class:`Uncertainty`, and has every random entry at its mean in a
    declared constraint. Variables that are fixed stay fixed.

    Args:
        model: A solved Pyomo model with chance constraints or an :class:`Uncertainty`. Or a
            :class:`Ledger`, whose page is on its last decision, and adds its counts so far.
        test: A table of samples that the solve did not use. With several vectors, a dict from each
            vector, or its name, to its table. By default no violations are counted.
        solver: The Pyomo solver for the solve with the errors ignored, or its name. The default,
            "ddcc", is the built-in one.
        timelimit: The seconds allowed for that solve. If it finds no optimum, the page says so. By
            default there is no limit.

    Returns:
        A :class:`SummaryPage`. Print it, or write it to a file with `to_html`.

    Raises:
        DDCCError: If the model has no chance constraint or no solution, if `test` does not fit the
            vectors, or if the solver is missing.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc import summary
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> _ = pyo.SolverFactory("ddcc").solve(m)
        >>> page = summary(m, test=shortfalls[200:])
        >>> "fails with probability at most 10%" in str(page), page.worst_violation
        (True, 0.06)
    """
    record = [ledger_section(model.status())] if isinstance(model, Ledger) else []
    model = model_of(model) if isinstance(model, Ledger) else model
    with PauseGC():
        blocks, loaded = constraints_of(model, "summary"), last_loaded(model)
        found = findings(model, blocks, loaded)
        with about("summary"):
            if not all(finding.rooms for finding in found):
                measure_loaded(rows_as_solved(blocks, loaded))  # it raises without a solution
        violations = UNTESTED if test is None else violations_on(blocks, test)
        promise = promise_section(model, blocks, found, violations.failed)
        stale = why_stale(model, blocks, found, loaded)
    with about("summary"):
        costs = costs_of(model, solver, timelimit, bool(stale))
    duals = [[math.nan] * len(own.rooms) for own in found] if stale else duals_of(blocks, loaded)
    dearest, prices = dearest_limits(blocks, found, duals, costs.expected)
    sections = [costs.section, promise, *record, violations.section, prices]
    if stale:
        caution = Caution(f"{stale} Solve the model again before you rely on this page.")
        sections.insert(0, Section("Out of date", [caution]))
    title = "Summary of the plan" + f": {model.name}" * (model.name != "unknown")
    return SummaryPage(title, sections, costs, violations, dearest)

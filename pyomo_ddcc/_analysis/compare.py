"""`compare`, which solves one model under several methods and tabulates the results."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from .._calibration.calibrate import calibrated
from .._components.advice import advise
from .._components.inventory import Inventory, objective_of
from .._components.rewrites import constraints_of
from .._components.solution_record import SolutionRecord, last_loaded
from .._errors import DDCCError, about
from .._solver.known_solvers import MissingSolver
from .._solver.loading import load, warn_if_unproved
from .._solver.outcome import NamedSolver, Outcome
from .._solver.pilot import keep, pilots_in
from .._solver.trials import router_and_task, solution_restored
from ..methods import Method
from ..methods._base import traits_of
from ..methods._guarantee import Guarantee, Lapse, weakest
from ..methods._registry import as_method, label_of, one_or_several
from .evaluate import SamplesLike, Tables, evaluate_on, tables_for
from .report import findings

_COLUMNS = ["guarantee", "guaranteed", "objective", "worst_violation", "time", "status"]


def compare(
    model: BlockData,
    methods: Iterable[str | Method],
    test: SamplesLike | None = None,
    load_best: bool = False,
    *,
    solver: NamedSolver = "ddcc",
) -> pd.DataFrame:
    """Solve the model with each of several methods, to see what each costs and promises.

    Each method takes the place of the declared ones in all chance constraints. For independent
    entries the paper advises solving under both of its methods and keeping the better: ``compare(m,
    ["independent_mean", "independent_variance"], load_best=True)``.

    Args:
        model: A Pyomo model with chance constraints.
        methods: The methods, as names or objects. "calibrate" may be one of them.
        test: A table of samples on which to count violations. With several vectors, give a dict
            from each vector, or its name, to its table. The default is the model's own samples,
            which flatter the solutions that were fitted to them.
        load_best: If True, load the solution with the best objective among the guaranteed ones, or
            failing those, among the ones whose guarantee is in doubt. By default the model stays as
            it was.
        solver: The Pyomo solver to use, or its name. The default, "ddcc", is the built-in one.

    Returns:
        A DataFrame with a row for each method, and these columns.

        - `guarantee` says in words what the method promises, and on what conditions.
        - `guaranteed` is True if there is a promise, and the data put no condition in doubt. The
          promise averages over the samples that you might have had, so one solution's violation
          may still exceed alpha.
        - `objective` is the objective's value, or NaN without a solution.
        - `worst_violation` is the largest share of the test samples that violate one constraint.
        - `time` is the solve's time in seconds.
        - `status` says how the solve ended, or why the method could not be used.

    Raises:
        DDCCError: If a method is unknown, if the solver is missing, if `test` does not fit the
            vectors, or if `load_best` finds no solution with a guarantee.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from pyomo_ddcc import compare
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> table = compare(m, ["quantile", "gaussian"], test=shortfalls[200:])
        >>> table["objective"].round(1).to_dict()
        {'quantile': 93.4, 'gaussian': 92.6}
        >>> table["guaranteed"].to_dict()
        {'quantile': True, 'gaussian': False}
    """
    blocks = constraints_of(model, "compare", chosen_only=False)
    with about("compare"):
        listed = one_or_several(methods)
        chosen = [None if method == "calibrate" else as_method(method) for method in listed]
    try:
        tables = tables_for(blocks, test)
    except DDCCError:
        if test is not None:
            raise
        tables = {}  # the samples were not kept
    labels = ["calibrate" if method is None else label_of(method) for method in chosen]
    attempts = []
    for method in chosen:
        with solution_restored(model):
            attempts.append(_attempt(model, method, tables, solver))
    records = [each.record() for each in attempts]
    table = pd.DataFrame(records, pd.Index(labels, name="method"), _COLUMNS)
    if load_best:
        _load_best(model, attempts, table)
        return table
    for partners in {traits_of(method).partners for method in chosen if method is not None}:
        if not set(partners) <= set(labels):
            advise(
                model,
                "independent pair",
                f"Neither {' nor '.join(map(repr, partners))} is always the cheaper. The paper "
                "advises solving under both and keeping the better: list both, with load_best.",
            )
    return table


@dataclass
class _Attempt:
    """The result of solving with one method, and what is needed to load its solution again."""

    method: Method | None  # None for calibrate
    status: str = ""
    guarantee: Guarantee = Guarantee.lapsed(Lapse.UNSOLVED)
    objective: float = np.nan
    violation: float = np.nan
    seconds: float = np.nan
    outcome: Outcome | None = None
    loaded: SolutionRecord | None = None

    def record(self) -> tuple[str, bool, float, float, float, str]:
        """Return its row of the table, in the order of `_COLUMNS`."""
        guaranteed = self.guarantee.is_given and not self.guarantee.is_in_doubt
        facts = (self.objective, self.violation, self.seconds, self.status)
        return str(self.guarantee), guaranteed, *facts


def _attempt(
    model: BlockData, method: Method | None, tables: Tables, solver: NamedSolver
) -> _Attempt:
    """Solve with the method, or calibrate if it is None, and leave any solution loaded."""
    start = time.perf_counter()
    try:
        if method is None:
            outcome = calibrated(model, solver)[1]
        else:
            router, task = router_and_task(model, solver)
            outcome = router.solve(model, replace(task, method=method), advise=False)
    except MissingSolver:
        raise
    except DDCCError as error:
        return _Attempt(method, str(error))
    result = _Attempt(method, str(outcome.condition), seconds=time.perf_counter() - start)
    if outcome.values is None:
        return result
    if method is not None:
        load(model, outcome, method)
    result.outcome, result.loaded = outcome, last_loaded(model)
    blocks = constraints_of(model, "compare")
    guarantees = (finding.guarantee for finding in findings(model, blocks, result.loaded))
    # A note, such as one constraint's held-out count, says nothing of the whole model.
    result.guarantee = weakest(guarantees).without_notes()
    result.objective = objective_of(model)
    if tables:
        result.violation = evaluate_on(blocks, tables)["violation"].max()
    return result


def _load_best(model: BlockData, attempts: list[_Attempt], table: pd.DataFrame) -> None:
    """Load the best guaranteed solution, preferring those whose guarantee is not in doubt."""
    sense = next((int(objective.sense) for objective in Inventory(model).objectives), 1)
    eligible = [each for each in attempts if each.guarantee.is_given]
    if not eligible:
        raise DDCCError(
            "compare: load_best found no solution with a guarantee. Add a guaranteed method, "
            f"or declare the one you want and solve.\n{table[['guarantee', 'status']]}"
        )
    best = min(eligible, key=lambda each: (each.guarantee.is_in_doubt, sense * each.objective))
    assert best.outcome is not None and best.loaded is not None
    load(model, best.outcome, best.method, best.loaded["certificates"])
    keep(pilots_in(best.outcome.rows))
    warn_if_unproved(best.outcome)

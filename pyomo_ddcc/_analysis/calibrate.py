"""The cheapest solution that held-out samples certify. The proof is in docs/guarantees.md."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pyomo.opt import TerminationCondition as Condition
from tqdm import tqdm

from .._components.advice import advise_on_order
from .._components.measure import bound_at, measure
from .._components.requests import rows_of
from .._errors import DDCCError
from .._solver.diagnosis import diagnose
from .._solver.loading import load
from .._solver.outcome import Task
from .._stats.labels import Array
from ..methods._held_out import checked_confidence
from .certificate import Certificate, refusal
from .common import by_constraint, constraints_of, engine_and_task, solution_restored
from .path import ONE_DEVIATION, Path, Trial
from .report import standing
from .split import Split


@dataclass(frozen=True, eq=False)
class Calibration:
    """What :func:`calibrate` tried, and what it proved."""

    #: The objective of the loaded solution, with the training half's means.
    objective: float
    #: A row for each solve, with its `level`, `objective`, the worst `training_violation` and
    #: `held_out_violation` over the constraints, and the `result`.
    path: pd.DataFrame
    #: A row for each constraint, with `alpha`, the samples `held_out`, the `violations` among
    #: them and the number `allowed`. Its risk is at most `eps`, except with probability `delta`.
    certificate: pd.DataFrame
    _outcome: Any = field(default=None, repr=False)


def calibrate(
    model: Any, solver: Any = "ddcc", confidence: float | None = None, *, progress: bool = True
) -> Calibration:
    """Load the cheapest solution that held-out samples certify, in place of the declared methods.

    Half of the samples give a path of solutions from safe to bold. The other half test them in
    that order, until one fails. Afterwards :func:`report` shows the certificate.

    Args:
        solver: A solver or its name, as for ``SolverFactory("ddcc").solve(m, solver=...)``.
        confidence: By default each constraint's violation is at most alpha over the samples and
            a new draw together. With a confidence, all true violations are at most their alpha
            with that probability over the samples.
        progress: Whether to show a progress bar.

    Raises:
        DDCCError: If it cannot certify. It says how many samples would do, and loads nothing.
    """
    blocks = constraints_of(model, "calibrate", chosen_only=False)
    engine, task = engine_and_task(model, solver)
    rows = rows_of(blocks, ONE_DEVIATION)
    try:
        confidence, split = checked_confidence(confidence), Split(model, blocks)
        certificates = [Certificate(b, len(t), confidence) for b, t in zip(blocks, split.held_out)]
    except DDCCError as error:
        raise error.about("calibrate") from None
    for vector in split.vectors:
        advise_on_order(model, vector)
    allowed = np.array([certificate.test.allowed for certificate in certificates])
    with solution_restored(model), split.training_alone():
        path = Path(model, rows, allowed, engine, task)
        log, trial, failures = _test_in_order(path, split.held_out, allowed, progress)
        if not trial.points:
            raise _unsolved(model, trial, task)
        if not trial.is_candidate or (failures > allowed).any():
            raise refusal(certificates, failures)
        bounds = [bound_at(*each) for each in zip(rows, trial.points, trial.multipliers)]
        spans = [span for _, span in by_constraint(rows)]
        standings = [standing(rows[span], trial.points[span], bounds[span]) for span in spans]
    load(model, trial.outcome, certificates=certificates)
    points = measure(rows)
    for certificate, count, span, found in zip(certificates, failures.tolist(), spans, standings):
        certificate.grant(count, points[span], found)
    table = pd.DataFrame(
        [(c.alpha, c.held_out, c.violations, *c.test) for c in certificates],
        pd.Index([block.name for block in blocks], name="constraint"),
        ["alpha", "held_out", "violations", "allowed", "eps", "delta"],
    )
    return Calibration(trial.outcome.objective or 0.0, log, table, trial.outcome)


def _test_in_order(
    path: Path, held_out: list[Array], allowed: Array, progress: bool
) -> tuple[pd.DataFrame, Trial, Array]:
    """The log, and the last trial that passed, with its violations; failing that, the nearest."""
    sizes = np.array([len(table) for table in held_out])
    log: list[dict[str, Any]] = []
    best = nearest = None
    with tqdm(total=len(path.steps), desc="calibrate", leave=False, disable=not progress) as bar:
        for step, trial in path.trials():
            bar.update(step - bar.n)
            log.append(entry := _log_entry(trial, sizes))
            if nearest is None or not nearest[0].points:
                nearest = trial, trial.violations
            if not trial.is_candidate:
                continue
            failures = path.violations(trial.points, held_out) * trial.in_force
            entry["held_out_violation"] = (failures / sizes).max()
            if (failures > allowed).any():
                entry["result"], nearest = "failed", (trial, failures)
                break
            entry["result"], best, best_entry = "passed", (trial, failures), entry
    if best is not None:
        best_entry["result"] = "loaded"
    result = best or nearest
    assert result is not None
    return pd.DataFrame(log), *result


def _log_entry(trial: Trial, sizes: Array) -> dict[str, Any]:
    solved = bool(trial.points)
    return {
        "level": trial.level,
        "objective": trial.outcome.objective if solved else np.nan,
        "training_violation": (trial.violations / sizes).max() if solved else np.nan,
        "held_out_violation": np.nan,
        "result": "not tested" if solved else str(trial.outcome.condition),
    }


def _unsolved(model: Any, last: Trial, task: Task) -> DDCCError:
    cause = f"the last solve ended as {last.outcome.condition} ({last.outcome.message})."
    if last.outcome.condition is Condition.infeasible:
        task = replace(task, method=ONE_DEVIATION, multipliers=last.multipliers)
        if found := diagnose(model, task):
            cause += f" {found.words}"
    return DDCCError(f"calibrate: no solution was found, and more samples may not help: {cause}")

"""`calibrate` and its result, `Calibration`. docs/guarantees.md proves its guarantee."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition
from tqdm import tqdm

from .._compile.foreign_point import broken_rows
from .._components.advice import advise, advise_on_order
from .._components.balance import plain_relation_of
from .._components.block import ChanceConstraintData, inequalities_of, is_rewritten, vector_of
from .._components.certificate import Certificate, Finding, Room, rooms_of
from .._components.guarantees import on_samples
from .._components.inequality import Sides
from .._components.inventory import Inventory, objective_of, variables_of
from .._components.measure import measure
from .._components.nodes import leaves
from .._components.random_vector import all_samples_of, is_mean
from .._components.requests import Row, by_constraint, rows_of
from .._components.rewrites import constraints_of, refuse_unsound
from .._conic.settings import Options
from .._errors import DDCCError, about, listing, warn
from .._pyomo.expressions import Expression
from .._solver.infeasibility import diagnose
from .._solver.loading import load
from .._solver.outcome import NamedSolver, Outcome, Task
from .._solver.trials import router_and_task, solution_restored
from .._types import Array
from .._uncertainty.derivation import nonlinear_in
from ..methods._guarantee import Guarantee, Proviso
from ..methods._held_out import Confidence, checked_confidence
from .candidates import ONE_DEVIATION, CountingPath, Path, Trial
from .held_out_test import ConstraintTest, refusal
from .simulated_path import SimulatedPath
from .split import Split

_PATHS = {"quantiles": Path, "saa": CountingPath}


@dataclass(frozen=True, eq=False)
class Calibration:
    """The result of :func:`calibrate`: the solutions that it tried, and what it proved.

    Attributes:
        objective: The objective's value at the loaded solution.
        path: A DataFrame with a row for each solve, and these columns.

            - `level` is how bold the solve aimed to be. At 1, the training half has as many
              violations as the test allows.
            - `objective` is the objective's value, with the means of the training half.
            - `training_violation` and `held_out_violation` are the shares of each half that violate
              the worst constraint.
            - `result` is "passed", "loaded", "failed" or "not tested", or the solver's status if
              there was no solution.
        certificate: A DataFrame with a row for each constraint. It has the declared `alpha`, the
            number of samples `held_out`, the `violations` among them, and the number that the test
            `allowed`. The constraint's true risk is at most `eps`, unless the samples were unlucky,
            which has a probability of at most `delta`. Under "mean" that may be near a half, since
            the promise is then about the average.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from pyomo_ddcc import calibrate
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> result = calibrate(m, progress=False)
        >>> counts = result.certificate.loc["cover", ["held_out", "violations", "allowed"]]
        >>> counts.astype(int).tolist()
        [100, 2, 2]
    """

    objective: float
    path: pd.DataFrame
    certificate: pd.DataFrame


def calibrate(
    model: BlockData,
    solver: NamedSolver = "ddcc",
    confidence: Confidence = None,
    *,
    progress: bool = True,
    timelimit: float | None = None,
    options: Options | None = None,
    candidates: Literal["quantiles", "saa"] = "quantiles",
) -> Calibration:
    """Load the cheapest solution that held-out samples certify, in place of the declared methods.

    The samples are split in two. The *training* half gives a sequence of solutions, from safe to
    bold. The other half is *held out* from that, and tests them in order until one is violated too
    often. The last one that passed is loaded, and :func:`report` then shows its guarantee. This is
    often much cheaper than a method's margin. It assumes independent samples from one distribution.

    Args:
        model: A Pyomo model with chance constraints, whose vectors keep their samples.
        solver: The Pyomo solver to use, or its name. The default, "ddcc", is the built-in one.
        confidence: What the test has to prove. With "mean", each constraint fails with probability
            at most alpha, counting the luck of the samples as well as that of the new draw; this
            costs the least. With a number between 0 and 1, all true risks are at most their alpha,
            with that probability over the samples. The default, None, proves a risk a little below
            alpha with a confidence above 1 - alpha, which is stricter than "mean" and, for an alpha
            of 5% or less, than 0.95.
        progress: Whether to show a progress bar. The default is True.
        timelimit: Seconds for all solves together. When they run out, the last solution that passed
            is loaded. By default there is no limit.
        options: A dict of the solver's options, for each solve. By default there are none.
        candidates: How the solutions are found. The default, "quantiles", takes each margin from a
            quantile of the training half. "saa" lets the solver choose which training samples to
            violate, which is better on data with few distinct outcomes, and too slow on others.

    Returns:
        A :class:`Calibration`, with the objective, the solves that were tried, and the certificate.

    Raises:
        DDCCError: If the samples are too few, if no solution is found in time, or if even the
            safest one fails the test. Nothing is loaded then. Where more samples would help, the
            message says how many.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from pyomo_ddcc import calibrate
        >>> from pyomo_ddcc.examples import reserve
        >>> shortfalls = pd.Series(np.random.default_rng(0).uniform(0, 100, 400))
        >>> m = reserve.build(shortfalls[:200], alpha=0.1)
        >>> result = calibrate(m, confidence="mean", progress=False)
        >>> round(result.objective, 1), round(m.reserve.value, 1)
        (93.3, 93.3)
    """
    return calibrated(model, solver, confidence, progress, timelimit, options, candidates)[0]


def calibrated(
    model: BlockData,
    solver: NamedSolver,
    confidence: Confidence = None,
    progress: bool = False,
    timelimit: float | None = None,
    options: Options | None = None,
    candidates: str = "quantiles",
) -> tuple[Calibration, Outcome]:
    """Do the work of `calibrate`, and return the solver's outcome that was loaded as well."""
    blocks = constraints_of(model, "calibrate", chosen_only=False)
    for block in filter(is_rewritten, blocks):
        refuse_unsound(block, replaces_method=True)
    rows = rows_of(blocks, ONE_DEVIATION)
    with about("calibrate"):
        if not isinstance(candidates, str) or candidates not in _PATHS:
            raise DDCCError(f"candidates={candidates!r} is unknown. Use one of {listing(_PATHS)}.")
        router, task = router_and_task(model, solver, timelimit, options)
        confidence, split = checked_confidence(confidence), Split(model, blocks)
        tests = [ConstraintTest(b, len(t), confidence) for b, t in zip(blocks, split.held_out)]
    for vector in split.vectors:
        advise_on_order(model, vector)
    if split.unsplit:
        advise(
            model,
            "unsplit",
            f"calibrate: the samples of {listing(split.unsplit)} are not at hand to be split, so "
            "their mean reaches every candidate. The guarantee then needs them to be independent "
            "of the other vectors' samples. If they come from the same history, keep the samples.",
        )
    allowed = np.array([each.test.allowed for each in tests])
    with solution_restored(model), split.training_alone():
        if (derivation := nonlinear_in(model)) is None:
            path = _PATHS[candidates](model, rows, allowed, router, task)
        elif candidates == "quantiles":
            path = SimulatedPath(model, derivation, rows, allowed, router, task)
        else:
            raise DDCCError(f"calibrate: candidates={candidates!r} needs a linear model.")
        log, trial, failures = _test_in_order(path, split.held_out, allowed, task, progress)
        if not trial.points or (not trial.is_candidate and task.settings.seconds_left == 0):
            raise _unsolved(model, trial)
        if not trial.is_candidate or (failures > allowed).any():
            raise refusal(tests, failures)
        rooms = rooms_of(rows, *trial.standing)
    certificates: list[Certificate] = []
    # Certificates are measured at the loaded solution, so the record's list is filled afterwards.
    trial.outcome.load()
    trial.outcome.objective = objective_of(model)  # with the mean of all samples
    load(model, trial.outcome, certificates=certificates)
    certificates += _certificates(model, rows, tests, failures, rooms, split)
    table = pd.DataFrame(
        [(t.alpha, t.held_out, count, *t.test) for t, count in zip(tests, failures.tolist())],
        pd.Index([block.name for block in blocks], name="constraint"),
        ["alpha", "held_out", "violations", "allowed", "eps", "delta"],
    )
    is_random = [vector_of(block) is not None for block in blocks]
    if confidence != "mean" and (allowed[is_random] == 0).any():
        _suggest_cheaper(model)
    return Calibration(objective_of(model), log, table), trial.outcome


def _suggest_cheaper(model: BlockData) -> None:
    advise(
        model,
        "strict test",
        "calibrate: with so few samples its test allows no held-out violation at all, so the "
        "solution is far safer than alpha asks, and costs more. An ordinary solve with "
        "method='tuned' bounds the violation on average, as the other methods do, and is usually "
        "much cheaper. So is calibrate(m, confidence='mean').",
    )


def _test_in_order(
    path: Path, held_out: list[Array], allowed: Array, task: Task, progress: bool
) -> tuple[pd.DataFrame, Trial, Array]:
    """Test the path's candidates on the held-out samples, until one fails or time runs out.

    Return the table `Calibration.path`, the last trial that passed, and its violations. If none
    passed, the trial is the one that failed, or else the first with a solution, or else the last.
    """
    sizes = np.array([len(table) for table in held_out])
    log: list[dict[str, float | str | None]] = []
    best = nearest = None
    with tqdm(total=path.steps, desc="calibrate", leave=False, disable=not progress) as bar:
        for step, trial in path.trials():
            bar.update(step - bar.n)
            entry = _log_entry(trial, sizes)
            log.append(entry)
            if nearest is None or not nearest[0].points:
                nearest = trial, trial.violations
            if trial.is_candidate:
                failures = path.violations(trial.points, held_out) * trial.in_force
                entry["held_out_violation"] = (failures / sizes).max()
                if (failures > allowed).any():
                    entry["result"], nearest = "failed", (trial, failures)
                    break
                entry["result"] = "passed"
                best, best_entry = (trial, failures), entry
            if task.settings.seconds_left == 0:
                break
    if best is not None:
        best_entry["result"] = "loaded"
    result = best or nearest
    assert result is not None
    return pd.DataFrame(log), *result


def _log_entry(trial: Trial, sizes: Array) -> dict[str, float | str | None]:
    """Return the trial's row of `Calibration.path`, as it is before any test."""
    solved = bool(trial.points)
    return {
        "level": trial.level,
        "objective": trial.outcome.objective if solved else np.nan,
        "training_violation": (trial.violations / sizes).max() if solved else np.nan,
        "held_out_violation": np.nan,
        "result": "not tested" if solved else str(trial.outcome.condition),
    }


def _unsolved(model: BlockData, last: Trial) -> DDCCError:
    """Return the error for a path that gave no solution to test."""
    if last.task.settings.seconds_left == 0:
        return DDCCError("calibrate: nothing was loaded, because time ran out. Raise timelimit.")
    cause = f"the last solve ended as {last.outcome.condition} ({last.outcome.message})."
    if last.outcome.condition is Condition.infeasible and (found := diagnose(model, last.task)):
        cause += f" {found.words}"
    return DDCCError(f"calibrate: no solution was found, and more samples may not help: {cause}")


def _certificates(
    model: BlockData,
    rows: list[Row],
    tests: list[ConstraintTest],
    failures: Array,
    rooms: list[Room],
    split: Split,
) -> list[Certificate]:
    """Return each constraint's certificate. Call it with the solution and all samples in place."""
    points, broken = measure(rows), _broken_by_the_full_mean(model)
    if broken:
        warn(
            f"calibrate: the solution meets {listing(broken)} with the training half's mean, but "
            "not with that of all samples, since the held-out half may shape no candidate. To "
            "have such a row hold exactly, put a number of your own in place of the mean."
        )
    certificates = []
    for (block, span), test, count in zip(by_constraint(rows), tests, failures.tolist()):
        guarantee, vector, tested = test.proved(count), vector_of(block), None
        if vector is not None:
            guarantee = _with_provisos(guarantee, block, broken, split)
            used = [row.entries for row in inequalities_of(block)]
            guarantee = on_samples(guarantee, vector, used, Proviso.UNINFORMED)
            store = all_samples_of(vector)
            tested = (store.slid_past + 1, store.total)
        finding = Finding("calibrate", guarantee, test.test.eps, test.held_out, rooms[span])
        certificates.append(Certificate(block, test.alpha, points[span], finding, tested))
    return certificates


def _with_provisos(
    guarantee: Guarantee, block: ChanceConstraintData, broken: list[str], split: Split
) -> Guarantee:
    """Add the conditions that come from the way in which the samples were split."""
    if any(_has_mean(*row.parts()) for row in inequalities_of(block)):
        guarantee = guarantee.adding(Proviso.TRAINING_MEAN)
    if broken:
        guarantee = guarantee.adding(Proviso.TRAINING_ROWS, listing(broken))
    if split.unsplit:
        guarantee = guarantee.adding(Proviso.UNSPLIT, listing(split.unsplit))
    return guarantee.adding(Proviso.ALIGNED) if split.is_by_position else guarantee


def _broken_by_the_full_mean(model: BlockData) -> list[str]:
    """Name the ordinary constraints and variables' bounds that use a mean and no longer hold.

    The solution was found with the training half's mean, and the model now has that of all samples.
    """
    rows = [(c, *plain_relation_of(c)) for c in Inventory(model).constraints if _has_mean(c.expr)]
    for variable in variables_of(model):
        for pair in (Sides(variable.lower, variable), Sides(variable, variable.upper)):
            if all(side is not None for side in pair) and _has_mean(*pair[:2]):
                rows += [] if variable.value is None else [(variable, [pair], False)]
    return list(dict.fromkeys(part.name for part, _ in broken_rows(rows)))


def _has_mean(*expressions: Expression) -> bool:
    return any(map(is_mean, leaves(*expressions)))

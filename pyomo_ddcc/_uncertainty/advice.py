"""Warnings about errors that can be used as they are declared, but probably mean something else."""

from collections.abc import Callable

import numpy as np
from pyomo.core import value
from pyomo.core.base.block import BlockData

from .._components.advice import advise
from .._components.block import current_alpha
from .._components.random_vector import store_of
from .._components.sizes import finite_ends
from .._errors import listing, warn
from .._pyomo.expressions import Expression
from .arguments import Declaration
from .equations import Equations
from .survey import Survey

_OFTEN = 1.64  # standard deviations; a nearer bound is passed in over 5% of normal draws
_FAR = 3.0


def advise_on_unused(
    block: BlockData, title: Callable[[], str], survey: Survey, declaration: Declaration
) -> bool:
    """Warn of targets that appear nowhere, and return whether there are any."""
    parts = [*survey.rows, *survey.bounded, *filter(None, [survey.objective])]
    used = {key for part in parts for key in part.leaves} | survey.variables.keys()
    if unused := [own.name for own, _ in declaration["errors"] if id(own) not in used]:
        advise(
            block,
            f"unused targets: {unused[0]}",
            f"{title()}: {listing(unused)} is in no active constraint, bound or objective that is "
            "not exempt, so its error has no effect. If the model was built from its value, as "
            "with value(), name the variable that took that value. If it went into a constraint "
            "as a number, add a mutable Param of value 0 to that constraint, and name that.",
        )
    return bool(unused)


def advise_on_limits(
    block: BlockData,
    title: Callable[[], str],
    alphas: list[Expression],
    has_unused: bool,
    curve: str,
) -> None:
    """Warn of a high alpha, of having no limits, and of any nonlinear term `curve`."""
    if (high := max(map(current_alpha, {id(a): a for a in alphas}.values()), default=0)) > 0.5:
        advise(
            block,
            "high alpha",
            f"{title()} has alpha={high:g}, so a limit may fail more often than not: alpha is the "
            f"probability of violation. Did you mean {1 - high:.10g}?",
        )
    if not (alphas or has_unused):
        advise(
            block,
            "no limits",
            f"{title()}: the errors reach no inequality or bound, so nothing is held with a "
            "probability. Its roles() show what moves.",
        )
    if curve:
        advise(
            block,
            "nonlinear",
            f"{title()}: the model is nonlinear in what the errors move, as in {curve}. A solve "
            "then finds a local optimum without a guarantee, and calibrate certifies one. If that "
            "term has a factor which is decided in advance, name it in planned=.",
        )


def warn_of_unsolved(title: str, unsolved: int, samples: int) -> None:
    """Say how many samples a nonlinear model has no solution for, if there are any."""
    if unsolved:
        warn(
            f"{title}: the equalities have no solution near the plan for {unsolved} of the "
            f"{samples} samples. Those violate every limit, and their states are NaN."
        )


def advise_on_sizes(
    block: BlockData, title: Callable[[], str], survey: Survey, equations: Equations
) -> None:
    """Warn of errors that are seldom near zero, or that take fixed variables past their bounds."""
    reach, whole = equations.reach, store_of(equations.atoms.vector, or_all=True).whole
    weights = equations.known_errors()
    means = weights @ np.append(whole.mean, 1)
    # As if the entries moved together, which overstates the spread and spares a large product.
    widest = abs(weights) @ np.append(whole.std, 0)
    targets = [target for target, _ in reach.errors]
    if biased := [
        targets[i].name for i in np.flatnonzero((abs(means) > _FAR * widest) & (widest > 0))
    ]:
        advise(
            block,
            "biased errors",
            f"{title()}: the error of {listing(biased)} is far from zero in nearly all samples. "
            "Your constraints have to hold with all errors at zero too, which can make the plan "
            "dear or infeasible. Set the target's own value near what it usually turns out as.",
        )
    passing = []
    for i, target in enumerate(targets):
        if id(target) in reach.data and target.value is not None and not survey.is_exempt(target):
            low, high = finite_ends(*target.bounds)
            middle = value(target) + means[i]
            room = min(
                np.inf if low is None else middle - low, np.inf if high is None else high - middle
            )
            if room < _OFTEN * widest[i]:
                row = weights[i, :-1].toarray()
                spread = whole.deviations(list(range(row.shape[1])), row).item()
                passing += [target.name] * bool(room < _OFTEN * spread)
    if passing:
        advise(
            block,
            f"fixed past bounds: {passing[0]}",
            f"{title()}: the errors often take {listing(passing)} past its bounds. It is fixed, so "
            "it counts as data, and its bounds are not kept. If it is a unit that cannot move, "
            "give it no share of the errors. If it is data, name it in exempt= to say so.",
        )

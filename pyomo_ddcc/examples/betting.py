"""The paper's betting study: four wagers on two games, and a limit on the chance of a loss.

There are nine outcomes, so a solution's reward and violation can be computed exactly.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.optimize import linprog

from pyomo_ddcc import Box, DataDrivenChanceConstraint, Moments, RandomVector
from pyomo_ddcc.methods import Method

__all__ = ["ALPHA", "LOSS", "ODDS", "build", "draw", "exact_optimum", "outcomes", "score", "stakes"]

#: What each wager pays if it wins.
ODDS = np.array([0.5, 0.95, 0.6, 2.1])
#: The share of the bankroll that may be lost.
LOSS = 0.1
#: The allowed probability of losing more.
ALPHA = 0.2
_WIN = np.array([0.75, 0.6, 0.7, 0.4])


def draw(count: int, rng: np.random.Generator) -> np.ndarray:
    """Simulate past returns of the four wagers.

    Args:
        count: The number of samples. Each is one play of the two games.
        rng: The NumPy generator to draw from.

    Returns:
        An array with a row for each sample and a column for each wager. It holds the wager's odds
        where it won, and -1 where it lost.

    Example:
        >>> import numpy as np
        >>> from pyomo_ddcc.examples import betting
        >>> betting.draw(2, np.random.default_rng(0)).tolist()
        [[0.5, 0.95, -1.0, -1.0], [-1.0, -1.0, -1.0, -1.0]]
    """
    games = rng.random((count, 2)).repeat(2, axis=1)
    return np.where(games >= 1 - _WIN, ODDS, -1.0)


def outcomes() -> tuple[np.ndarray, np.ndarray]:
    """List the nine ways in which the two games can end.

    Returns:
        The wagers' returns, with a row for each outcome, and the outcomes' probabilities.

    Example:
        >>> from pyomo_ddcc.examples import betting
        >>> returns, chances = betting.outcomes()
        >>> returns.shape, round(float(chances.sum()), 6)
        ((9, 4), 1.0)
    """
    games = [
        [((0, 0), 1 - easy), ((1, 0), easy - hard), ((1, 1), hard)]
        for easy, hard in _WIN.reshape(2, 2)
    ]
    pairs = list(itertools.product(*games))
    wins = np.array([first + second for (first, _), (second, _) in pairs])
    return np.where(wins, ODDS, -1.0), np.array([p * q for (_, p), (_, q) in pairs])


def build(
    samples: np.ndarray | pd.DataFrame | Moments,
    method: str | Method | None = "covariance",
    alpha: float | pyo.Param = ALPHA,
    **options: Any,
) -> pyo.ConcreteModel:
    """Build the model that maximises the mean reward while a large loss stays unlikely.

    Args:
        samples: Past returns, as :func:`draw` gives them, or their :class:`~pyomo_ddcc.Moments`.
        method: A method's name, or an object from :mod:`pyomo_ddcc.methods`. The default is
            "covariance".
        alpha: The allowed probability of losing more than `LOSS`. The default is `ALPHA`, 0.2.
        options: Further arguments of :class:`~pyomo_ddcc.RandomVector`. By default its support is
            the box from -1 to the odds.

    Returns:
        An unsolved model with the stakes `x`, the returns `a`, the chance constraint `safe` and the
        objective `reward`.

    Raises:
        DDCCError: If the samples, the method, alpha or an option is not valid.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc.examples import betting
        >>> m = betting.build(betting.draw(1000, np.random.default_rng(0)), "plug_in")
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(pyo.value(m.reward), 3)
        0.016
    """
    m = pyo.ConcreteModel("betting")
    m.x = pyo.Var(range(len(ODDS)), bounds=(0, None))
    m.a = RandomVector(samples, **{"support": Box(-1, ODDS), **options})
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 1)
    gain = sum(m.a[k] * m.x[k] for k in m.x)
    m.safe = DataDrivenChanceConstraint(expr=gain >= -LOSS, alpha=alpha, method=method)
    m.reward = pyo.Objective(expr=sum(m.a.mean[k] * m.x[k] for k in m.x), sense=pyo.maximize)
    return m


def stakes(m: pyo.ConcreteModel) -> np.ndarray:
    """Read the solution from a model.

    Args:
        m: A model from :func:`build` that has been solved.

    Returns:
        The share of the bankroll that is put on each wager.

    Example:
        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo_ddcc.examples import betting
        >>> m = betting.build(betting.draw(1000, np.random.default_rng(0)), "robust")
        >>> results = pyo.SolverFactory("ddcc").solve(m)
        >>> round(float(betting.stakes(m).sum()), 2)
        0.1
    """
    return np.array([x.value for x in m.x.values()])


def score(x: np.ndarray) -> tuple[float, float]:
    """Judge some stakes by the true distribution, which the model never sees.

    Args:
        x: The share of the bankroll that is put on each of the four wagers.

    Returns:
        The expected reward, and the probability of losing more than `LOSS`.

    Example:
        >>> import numpy as np
        >>> from pyomo_ddcc.examples import betting
        >>> reward, risk = betting.score(np.array([0.2, 0.0, 0.0, 0.0]))
        >>> round(reward, 3), round(risk, 3)
        (0.025, 0.25)
    """
    returns, chances = outcomes()
    return float(chances @ returns @ x), float(chances[returns @ x < -LOSS - 1e-7].sum())


def exact_optimum() -> float:
    """Find the best reward that a bettor who knew the distribution could expect.

    It solves a linear program for each set of outcomes that may be allowed to fail.

    Returns:
        The expected reward, as a share of the bankroll.

    Example:
        >>> from pyomo_ddcc.examples import betting
        >>> round(betting.exact_optimum(), 3)
        0.171
    """
    returns, chances = outcomes()
    best = 0.0
    for held in map(np.array, itertools.product([False, True], repeat=len(chances))):
        if chances[~held].sum() <= ALPHA + 1e-12:
            rows = np.vstack([-returns[held], np.ones(len(ODDS))])
            best = max(best, -linprog(-chances @ returns, rows, [*[LOSS] * held.sum(), 1]).fun)
    return float(best)

"""The ways in which a backtest makes decisions: by a method, by `calibrate`, or by a ledger."""

from dataclasses import replace

import numpy as np
from pyomo.core.base.block import BlockData

from .._calibration.calibrate import calibrated
from .._components.block import ChanceConstraintData, vector_of, vectors_of
from .._components.derived import follow_edits
from .._components.inventory import chance_constraints
from .._components.measure import Measured, Standing, measure
from .._solver.outcome import NamedSolver, standing_of
from .._solver.trials import router_and_task
from .._types import Array
from ..methods._base import Method
from .draws import Draws
from .ledger import Ledger, state_of
from .pending import DecidedConstraint, PendingDecisions, decided_constraints, namer


class Strategy:
    """Makes decisions on its own copy of the model, and keeps them until their draws arrive."""

    def __init__(self, model: BlockData, pending: PendingDecisions) -> None:
        self.model, self.pending, self._name_of = model, pending, namer()

    def decide(self) -> tuple[bool, str]:
        """Solve, and load any solution. Return whether there was one, and the solver's status."""
        raise NotImplementedError

    def record_failure(self) -> None:
        """Record a step without a solution, as a decision that every draw violates."""
        self.pending.add(self._always_violated(chance_constraints(self.model)))

    def _always_violated(self, blocks: list[ChanceConstraintData]) -> list[DecidedConstraint]:
        never = [Measured([], np.zeros(0), np.inf, 0.0)]
        pairs = ((block, vector_of(block)) for block in blocks)
        return [
            DecidedConstraint(self._name_of(b), self._name_of(v), never)
            for b, v in pairs
            if v is not None
        ]

    def observe(self, draws: dict[str, Draws]) -> list[Array]:
        """Judge the waiting decisions by their draws, as `PendingDecisions.observe` does."""
        return self.pending.observe(draws, "backtest")

    def breaches(self) -> float:
        """Return how many safe decisions were violated. It is NaN except for a ledger."""
        return np.nan


class MethodStrategy(Strategy):
    """Decides with one method in place of those declared, or by `calibrate` if that is None."""

    def __init__(self, model: BlockData, method: Method | None, solver: NamedSolver) -> None:
        super().__init__(model, PendingDecisions(vectors_of(chance_constraints(model))))
        self._method, self._solver = method, solver
        self._router, task = router_and_task(model, solver)
        self._task = replace(task, method=method)

    def decide(self) -> tuple[bool, str]:
        if self._method is None:
            outcome = calibrated(self.model, self._solver)[1]
            points = measure(outcome.rows)
            standing = Standing(points, [-point.h for point in points])
        else:
            follow_edits(self.model)
            outcome = self._router.solve(self.model, self._task, advise=False)
            if outcome.values is None:
                return False, str(outcome.condition)
            outcome.load()
            standing = standing_of(outcome, outcome.rows, None)
        in_force = chance_constraints(self.model, chosen_only=True)
        self.pending.add(decided_constraints(outcome.rows, standing, in_force, self._name_of))
        return True, str(outcome.condition)


class LedgerStrategy(Strategy):
    """Decides with a `Ledger`."""

    def __init__(self, model: BlockData, ledger: Ledger) -> None:
        self._ledger, self._state = ledger, state_of(ledger)
        super().__init__(model, self._state.pending)

    def decide(self) -> tuple[bool, str]:
        waiting = len(self.pending.waiting)
        self._ledger.solve()
        return len(self.pending.waiting) > waiting, str(self._state.condition)

    def record_failure(self) -> None:
        blocks = chance_constraints(self.model)
        charges, _ = self._state.plan(blocks)
        self._state.add_decision(list(filter(None, charges)), self._always_violated(blocks))

    def observe(self, draws: dict[str, Draws]) -> list[Array]:
        return self._state.observe(draws, "backtest")

    def breaches(self) -> float:
        return sum(account.breaches for account in self._state.accounts.values())

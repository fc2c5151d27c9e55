"""The state of a ledger between calls, and checkpoints by which a failed call is undone."""

from collections import Counter, deque
from typing import NamedTuple

import numpy as np
from pyomo.opt import TerminationCondition

from .._components.advice import advise
from .._components.block import ChanceConstraintData, title_of, vector_of, vectors_of
from .._components.random_vector import (
    RandomVector,
    all_samples_of,
    set_samples,
    stores_replaced,
    vector_title,
)
from .._components.requests import by_constraint
from .._errors import DDCCError, about
from .._types import Array
from .account import Account, LedgerOptions
from .decide import SolvedStep, Target
from .draws import Draws
from .pending import DecidedConstraint, PendingDecisions, decided_constraints, namer


class Charge(NamedTuple):
    """What one constraint of a decision puts on its account: a risk or none, and its rate."""

    account: str
    is_risky: bool
    rate: float


def _advise_on_waiting(block: ChanceConstraintData, account: Account) -> None:
    advise(
        block.model(),
        "crowded ledger",
        f"{title_of(block)}: the decisions that wait for their draws use up the burst of "
        f"{account.burst:.3g}, so the next ones have to be safe, which costs more. Observe "
        "sooner, or raise the burst to twice the number that wait.",
    )


class LedgerState:
    """A ledger's options, its accounts, and the decisions that wait for their draws."""

    def __init__(self, options: LedgerOptions, blocks: list[ChanceConstraintData]) -> None:
        self.options = options
        self.accounts: dict[str, Account] = {}
        self.pending = PendingDecisions(vectors_of(blocks))
        #: For each decision in `pending.waiting`, the charge of each of its constraints.
        self.charges: deque[list[Charge]] = deque()
        #: By the constraint's name, each row's coefficients when it last had a random term.
        self.directions: dict[str, list[Array]] = {}
        #: How the last solve ended. Reading it from Pyomo's results takes a tenth of a step.
        self.condition = TerminationCondition.unknown
        self.name_of = namer()
        if not self.pending.vectors:
            raise DDCCError(
                "no chance constraint has a random entry, so there is nothing to count."
            )
        self.plan(blocks)

    def plan(self, blocks: list[ChanceConstraintData]) -> tuple[list[Charge | None], list[Target]]:
        """Return each constraint's charge and target for the next decision.

        The charge is None for a constraint without random entries. An account is opened for any
        constraint that lacks one, but nothing is charged yet.
        """
        self._check_vectors(blocks)
        keys = [self.name_of(b.parent_component() if self.options.pooled else b) for b in blocks]
        members: dict[str, list[float]] = {}
        for key, block in zip(keys, blocks):
            if vector_of(block) is not None:
                members.setdefault(key, []).append(block.alpha)
        new = {
            key: Account(self.options.burst_for(min(alphas), len(alphas)))
            for key, alphas in members.items()
            if key not in self.accounts
        }
        risks_taken: Counter[str] = Counter()
        charges: list[Charge | None] = []
        targets = []
        for key, block in zip(keys, blocks):
            level, charge = None, None
            if vector_of(block) is not None:
                account = self.accounts.get(key) or new[key]
                with about(title_of, block):
                    rate = self.options.rate(block.alpha, account.burst, len(members[key]))
                level = account.level(rate, risks_taken[key])
                if level is None and account.is_crowded(risks_taken[key]):
                    _advise_on_waiting(block, account)
                risks_taken[key] += level is not None
                charge = Charge(key, level is not None, rate)
            charges.append(charge)
            targets.append(Target(block, level, self.directions.get(self.name_of(block))))
        self.accounts.update(new)
        return charges, targets

    def _check_vectors(self, blocks: list[ChanceConstraintData]) -> None:
        """Refuse a vector that is new to the ledger, or that does not keep its samples."""
        for vector in vectors_of(blocks):
            if self.pending.vectors.get(self.name_of(vector)) is not vector:
                raise DDCCError(
                    f"{vector_title(vector)} was in no constraint when the ledger was made. "
                    "Make a new ledger."
                )
            if reason := all_samples_of(vector).no_samples:
                raise DDCCError(f"{vector_title(vector)}: it needs the samples, but {reason}.")

    def record_solution(
        self,
        charges: list[Charge | None],
        decided: SolvedStep,
        in_force: list[ChanceConstraintData],
    ) -> None:
        """Record a solution that has been loaded, with the charges that `plan` gave for it."""
        entries = decided_constraints(decided.rows, decided.standing, in_force, self.name_of)
        # A constraint in a disjunct that was not chosen takes no risk.
        incurred = [
            charge._replace(is_risky=charge.is_risky and bool(entry.points))
            for charge, entry in zip(filter(None, charges), entries)
        ]
        self.add_decision(incurred, entries)
        self._remember_directions(decided)

    def _remember_directions(self, decided: SolvedStep) -> None:
        """Keep the coefficients that depend on variables, for the next decision's margins."""
        for block, span in by_constraint(decided.rows):
            rows, points = decided.rows[span], decided.standing.points[span]
            if all(row.inequality.has_constant_g for row in rows):
                continue
            earlier = self.directions.get(self.name_of(block), [])
            if len(earlier) != len(rows):
                earlier = [np.zeros(len(point.g)) for point in points]
            directions = []
            for row, point, last in zip(rows, points, earlier):
                _, std = row.request.spread()
                is_random = np.abs(point.g) @ std > 100 * point.tolerance
                directions.append(point.g if is_random else last)
            self.directions[self.name_of(block)] = directions

    def add_decision(self, charges: list[Charge], entries: list[DecidedConstraint]) -> None:
        """Queue a decision to wait for its draw, and put its charges on their accounts."""
        self.pending.add(entries)
        self.charges.append(charges)
        for charge in charges:
            self.accounts[charge.account].open(charge.is_risky)

    def observe(self, draws: dict[str, Draws], caller: str) -> list[Array]:
        """Do as `PendingDecisions.observe` does, and count the results in the accounts."""
        observed = self.pending.observe(draws, caller)
        for excesses in observed:
            for charge, excess in zip(self.charges.popleft(), excesses.tolist()):
                self.accounts[charge.account].close(charge.is_risky, excess != 0, charge.rate)
        return observed


class Checkpoint:
    """A copy of the state and the vectors' samples, to go back to if a call is cut short."""

    def __init__(self, state: LedgerState, vectors: list[RandomVector]) -> None:
        self._state, pending = state, state.pending
        self._accounts = {key: Account(**vars(own)) for key, own in state.accounts.items()}
        self._charges, self._directions = state.charges.copy(), state.directions.copy()
        self._pending_fields = pending.waiting.copy(), pending.outside, pending.observed
        self._vectors, self._stores = vectors, list(map(all_samples_of, vectors))

    def restore(self) -> None:
        state, pending = self._state, self._state.pending
        state.accounts, state.charges = self._accounts, self._charges
        state.directions = self._directions
        pending.waiting, pending.outside, pending.observed = self._pending_fields
        # An interrupted decision may have left stand-in samples on a vector. Entering and leaving
        # this context removes them.
        with stores_replaced(self._vectors, self._stores):
            pass
        for vector, store in zip(self._vectors, self._stores):
            if all_samples_of(vector) is not store:
                set_samples(vector, store)

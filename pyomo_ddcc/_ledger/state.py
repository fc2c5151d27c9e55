"""All that a ledger remembers."""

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
from .._errors import DDCCError
from .._types import Array
from .account import Account, Terms
from .decide import Aim, Decided
from .draws import Draws
from .pending import Entry, Journal, entries_of, namer


class Stake(NamedTuple):
    """One constraint's part in a decision."""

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


class Books:
    def __init__(self, terms: Terms, blocks: list[ChanceConstraintData]) -> None:
        self.terms = terms
        self.accounts: dict[str, Account] = {}
        self.journal = Journal(vectors_of(blocks))
        #: For each decision in the journal, the stake of each of its entries.
        self.stakes: deque[list[Stake]] = deque()
        #: By the constraint's name, each row's coefficients when it last had a random term.
        self.directions: dict[str, list[Array]] = {}
        #: How the last solve ended. Reading it from Pyomo's results takes a tenth of a step.
        self.condition = TerminationCondition.unknown
        self.name_of = namer()
        if not self.journal.vectors:
            raise DDCCError(
                "no chance constraint has a random entry, so there is nothing to count."
            )
        self.plan(blocks)

    def plan(self, blocks: list[ChanceConstraintData]) -> tuple[list[Stake | None], list[Aim]]:
        """What the next decision may risk. A constraint without random entries has no stake."""
        self._check_vectors(blocks)
        keys = [self.name_of(b.parent_component() if self.terms.pooled else b) for b in blocks]
        members: dict[str, list[float]] = {}
        for key, block in zip(keys, blocks):
            if vector_of(block) is not None:
                members.setdefault(key, []).append(block.alpha)
        new = {
            key: Account(self.terms.burst_for(min(alphas), len(alphas)))
            for key, alphas in members.items()
            if key not in self.accounts
        }
        taken: Counter[str] = Counter()
        stakes: list[Stake | None] = []
        aims = []
        for key, block in zip(keys, blocks):
            level, stake = None, None
            if vector_of(block) is not None:
                account = self.accounts.get(key) or new[key]
                try:
                    rate = self.terms.rate(block.alpha, account.burst, len(members[key]))
                except DDCCError as error:
                    raise error.about(title_of(block)) from None
                level = account.level(rate, taken[key])
                if level is None and account.is_crowded(taken[key]):
                    _advise_on_waiting(block, account)
                taken[key] += level is not None
                stake = Stake(key, level is not None, rate)
            stakes.append(stake)
            aims.append(Aim(block, level, self.directions.get(self.name_of(block))))
        self.accounts.update(new)
        return stakes, aims

    def _check_vectors(self, blocks: list[ChanceConstraintData]) -> None:
        for vector in vectors_of(blocks):
            if self.journal.vectors.get(self.name_of(vector)) is not vector:
                raise DDCCError(
                    f"{vector_title(vector)} was in no constraint when the ledger was made. "
                    "Make a new ledger."
                )
            if reason := all_samples_of(vector).no_samples:
                raise DDCCError(f"{vector_title(vector)}: it needs the samples, but {reason}.")

    def enter(
        self, stakes: list[Stake | None], decided: Decided, in_force: list[ChanceConstraintData]
    ) -> None:
        entries = entries_of(decided.rows, decided.standing, in_force, self.name_of)
        # A constraint in a disjunct that was not chosen takes no risk.
        staked = zip(filter(None, stakes), entries)
        self.write([s._replace(is_risky=s.is_risky and bool(e.points)) for s, e in staked], entries)
        for block, span in by_constraint(decided.rows):
            rows, points = decided.rows[span], decided.standing.points[span]
            if not all(row.inequality.has_constant_g for row in rows):
                earlier = self.directions.get(self.name_of(block), [])
                if len(earlier) != len(rows):
                    earlier = [np.zeros(len(point.g)) for point in points]
                self.directions[self.name_of(block)] = [
                    point.g
                    if np.abs(point.g) @ row.request.spread()[1] > 100 * point.tolerance
                    else last
                    for row, point, last in zip(rows, points, earlier)
                ]

    def write(self, stakes: list[Stake], entries: list[Entry]) -> None:
        self.journal.write(entries)
        self.stakes.append(stakes)
        for stake in stakes:
            self.accounts[stake.account].open(stake.is_risky)

    def observe(self, draws: dict[str, Draws], caller: str) -> list[Array]:
        """As `Journal.observe`."""
        observed = self.journal.observe(draws, caller)
        for excesses in observed:
            for stake, excess in zip(self.stakes.popleft(), excesses.tolist()):
                self.accounts[stake.account].close(stake.is_risky, excess != 0, stake.rate)
        return observed


class Checkpoint:
    """The books and the vectors' samples as they are now, to go back to if a step is cut short."""

    def __init__(self, books: Books, vectors: list[RandomVector]) -> None:
        self._books, journal = books, books.journal
        self._accounts = {key: Account(**vars(own)) for key, own in books.accounts.items()}
        self._stakes, self._directions = books.stakes.copy(), books.directions.copy()
        self._journal = journal.waiting.copy(), journal.outside, journal.observed
        self._vectors, self._stores = vectors, list(map(all_samples_of, vectors))

    def restore(self) -> None:
        books, journal = self._books, self._books.journal
        books.accounts, books.stakes = self._accounts, self._stakes
        books.directions = self._directions
        journal.waiting, journal.outside, journal.observed = self._journal
        # Leaving this also takes off the samples that an interrupted decision had borrowed.
        with stores_replaced(self._vectors, self._stores):
            pass
        for vector, store in zip(self._vectors, self._stores):
            if all_samples_of(vector) is not store:
                set_samples(vector, store)

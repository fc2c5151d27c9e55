"""A guarantee as a value, and the one place that puts it into words."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

_AT_MOST = "violation at most alpha: it fails with at most that probability"
_FRESH = "if each outcome, past or future, is a fresh draw from the same distribution"


class _Words(Enum):
    """An enum whose values are the texts of clauses, with fields for their numbers."""

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        """Pickle by name, so that the words of a stored certificate stay free to change."""
        return getattr, (type(self), self.name)


class Kind(_Words):
    """What is promised."""

    NONE = "none"
    CERTAIN = "certain: it has no random entry"
    MEAN = f"{_AT_MOST}, on average over the samples that you might have had"
    FIXED_DECISION = f"{MEAN} (proved for a fixed decision, not one chosen from them)"
    STRICT = f"{MEAN}; in fact at most {{:.4g}}, unless they were unlucky (a chance of {{:.2g}})"
    CONFIDENCE = f"{_AT_MOST}, which the samples show with confidence {{:g}}"
    SUPPORT = "violation at most epsilon: it holds for every outcome in the support"
    NEARBY = f"{_AT_MOST}, if the future's distribution is within {{}} of the samples"
    RUNNING = (
        "of the first T decisions, at most {:.4g} T + {:g} are violated, whatever the data, "
        "besides those that were to be entirely safe; nothing is promised of any one decision"
    )
    STATED = "{}"  # in the words of a user's own method


class Proviso(_Words):
    """What a promise rests on."""

    UNINFORMED = (
        f"{_FRESH}, and does not depend on anything that the decision knew, such as a forecast"
    )
    AVERAGED = f"{_FRESH}, and then on average: one forecast may be riskier than another"
    PILOT = f"{_FRESH}, and no outcome depends on a number in the model, such as a forecast"
    JOINTLY = "jointly with the vector's other such constraints whose alpha is no larger"
    CONVEX = "if the model is convex with one optimum"
    NEAR = "for any distribution within {:g} of the sampled one (Prohorov)"
    LEARNED_SUPPORT = "with a learned support, which a share epsilon = {:.3g} of outcomes may leave"
    RELAXED_SUPPORT = "if outcomes leave the declared support with probability at most {:g}"
    SUPPORT = "if outcomes stay in the support, the range that was declared possible"
    INDEPENDENT_ENTRIES = "if the entries are independent of each other"
    WINDOW = "if the last {} samples and the future share one distribution"
    EARLIER_SAMPLES = "if the future shares the distribution of samples {} to {}, which it tested"
    GROUP = "within group {!r}"
    WITHIN = "if the outcome lies within the expected box"
    ALIGNED = "if the vectors' samples are aligned by position, or independent of each other"
    UNSPLIT = "if the samples of {}, which could not be split, are independent of those held out"
    TRAINING_MEAN = "for the constraint with the training half's mean in it"
    TRAINING_ROWS = "with the training half's mean in {}, which the full mean breaks"


class Doubt(_Words):
    """Where the data speak against a proviso."""

    AUTOCORRELATED = "the samples are autocorrelated ({:.2f}): each resembles the one before"
    REPEATED_TIMES = "{} samples repeat a timestamp"
    CORRELATED = "{!r} and {!r} are correlated ({:.2f})"
    OUTSIDE = "{} of {} samples are outside the support"
    LEFT_WINDOW = "{} of the {} samples that calibrate used have left the window"
    FIXED_AS_SOLVED = "the pilot saw {} fixed as an earlier solve chose from the samples"
    # One for each Flaw of a table, under the same name.
    LONG_TABLE = "the samples look like a long table, which pools several quantities"
    MIXED_GROUPS = "the groups look like different quantities, and no group is expected"
    SPLIT_DECIMALS = "the numbers look split at a decimal comma"
    TOTALS_ROW = "a sample looks like a totals row"
    REPEATED_ROWS = "many samples repeat an earlier row"
    UNREAD_TIMES = "the index was not read as times, so the window may not hold the latest samples"
    HEADING_ROW = "a sample looks like the file's heading"
    GAP_CODE = "column {!r} holds {:.10g}, which looks like a code for a missing value"
    WEIGHTS = "column {!r} looks like weights, but every sample counts equally"
    CALENDAR = "column {!r} looks like a calendar column"
    COUNTER = "column {!r} looks like a saved index or a counter"
    TOTALS_COLUMN = "column {!r} looks like a total, and is used together with its parts"


class Lapse(_Words):
    """Why nothing is promised."""

    UNSOLVED = "no solution"
    VIOLATED = "the loaded solution violates this constraint"
    CHANGED = "the constraint has changed since {} ran"
    FORGETTING = "no proof covers forgetting, which gives old samples less weight"
    WITHIN = "its proof needs a decision that knows nothing of the outcome, but within= tells it"
    NONLINEAR = (
        "the model is nonlinear, and its margins were fitted to the same samples; calibrate "
        "certifies a plan"
    )
    UNTESTED = "the model is nonlinear, and calibrate has not certified these values"
    INTEGERS = "the scenario bound fails because the model has integer decisions"
    MEAN_IN_MODEL = "the scenario bound fails because the model also uses the samples' mean"
    NOT_ITS_OPTIMUM = "the scenario bound fails because the solution is not that method's optimum"
    SHARED_SAMPLES = "the scenario bound fails because another method uses the same samples"


class Note(_Words):
    """What happened to this one constraint."""

    HELD_OUT = "{} of {} held-out samples violate it, {} allowed"
    NO_PILOT = "its margin is wide, because the pilot had no solution"
    RISKY = "this decision takes a risk of {:.2%}"
    SAFE = "this decision holds for every outcome that is expected"
    UNBOUNDED = "this decision has the widest margin seen, as no bound on the outcome was given"
    SAFEST_FEASIBLE = "this decision is the safest that was feasible"
    ALL_SAMPLES = "group {!r} has too few samples, so all were used"


class Clause(NamedTuple):
    """One statement in a guarantee, with the values that fill in its text."""

    what: Kind | Proviso | Doubt | Lapse | Note
    numbers: tuple[object, ...] = ()

    def __str__(self) -> str:
        return self.what.value.format(*self.numbers)


@dataclass(frozen=True)
class Guarantee:
    """A kind of promise, with what qualifies it. Build one with `of` and `adding`."""

    kind: Clause
    clauses: tuple[Clause, ...] = ()

    @classmethod
    def of(cls, kind: Kind, *numbers: object) -> "Guarantee":
        """Return a guarantee of this kind, with no conditions yet."""
        return cls(Clause(kind, numbers))

    @classmethod
    def lapsed(cls, lapse: Lapse, *numbers: object) -> "Guarantee":
        """Return the absence of a guarantee, with its reason."""
        return cls(Clause(Kind.NONE), (Clause(lapse, numbers),))

    def adding(self, what: Proviso | Doubt | Note, *numbers: object) -> "Guarantee":
        """Return a copy with one more clause."""
        return replace(self, clauses=(*self.clauses, Clause(what, numbers)))

    def those(self, *sorts: type[_Words]) -> list[Clause]:
        """List the clauses of these sorts, such as Doubt."""
        return [clause for clause in self.clauses if isinstance(clause.what, sorts)]

    @property
    def is_given(self) -> bool:
        """Whether anything is promised."""
        return self.kind.what is not Kind.NONE

    @property
    def is_in_doubt(self) -> bool:
        """Whether the data speak against one of its conditions."""
        return bool(self.those(Doubt))

    def without_notes(self) -> "Guarantee":
        """Return a copy without the notes, which concern one constraint alone."""
        return replace(self, clauses=tuple(self.those(Proviso, Doubt, Lapse)))

    def __str__(self) -> str:
        """Put it in words. Doubts go first, since pandas prints only the start of a long text."""
        if not self.is_given:
            return ": ".join(map(str, [self.kind, *self.those(Lapse)]))
        words = "; ".join(
            map(str, [*self.those(Doubt), self.kind, *self.those(Note), *self.those(Proviso)])
        )
        return f"in doubt: {words}" if self.is_in_doubt else words


NO_GUARANTEE = Guarantee.of(Kind.NONE)


def weakest(guarantees: Iterable[Guarantee]) -> Guarantee:
    """Return one that promises nothing, else one in doubt, else that with the most conditions."""

    def weakness(one: Guarantee) -> tuple[bool, bool, bool, int]:
        return (
            not one.is_given,
            one.is_in_doubt,
            one.kind.what is not Kind.CERTAIN,
            len(one.clauses),
        )

    return max(guarantees, key=weakness, default=Guarantee.of(Kind.CERTAIN))

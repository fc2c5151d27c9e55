"""The sections on what is promised, and on what a ledger has counted."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from .._components.block import ChanceConstraintData
from .._components.certificate import Finding
from .._components.derived import derived_in
from .._errors import listing
from ..methods._guarantee import Clause, Doubt, Guarantee, Kind, Lapse, Note, Proviso
from .layout import Bullets, Caution, Part, Section, Table, amount, counted, percent

_MOST_ITEMS = 8
_LUCK = (
    "That is an average over the histories that the data might have had, so this plan may fail a "
    "little more or less often."
)
_AT_MOST = "{limits} fails with probability at most {alpha}"
#: For each kind of promise, its sentence. The numbered fields are the kind's own numbers.
_SENTENCES = {
    Kind.CERTAIN: "{limits} has no random term, and always holds.",
    Kind.MEAN: f"{_AT_MOST}. {_LUCK}",
    Kind.FIXED_DECISION: (
        f"{_AT_MOST}. {_LUCK} The proof is for a plan that was not chosen from the same samples."
    ),
    Kind.STRICT: f"{_AT_MOST}. The chance that an unlucky history makes this untrue is {{1:.2g}}.",
    Kind.CONFIDENCE: f"{_AT_MOST}. The samples show that with a confidence of {{0:g}}.",
    Kind.SUPPORT: "{limits} holds for every outcome in the range that was declared possible.",
    Kind.NEARBY: f"{_AT_MOST}, if the future's distribution is within {{0}} of the samples'.",
    Kind.RUNNING: (
        "{limits} is in a ledger's count, alone or pooled with others. At most a share {0:.3g} of "
        "the decisions in a count fail, plus {1:g} more, whatever the data. Failures of decisions "
        "that were to be entirely safe come on top. Nothing is promised of any one decision."
    ),
    Kind.STATED: "{limits} has an allowed risk of {alpha}. Its method promises: {0}.",
}
# Notes that tell the reader of something amiss, and not only of a count.
_WARNING_NOTES = (Note.NO_PILOT, Note.UNBOUNDED, Note.SAFEST_FEASIBLE, Note.ALL_SAMPLES)


def promise_section(
    model: BlockData, blocks: list[ChanceConstraintData], found: list[Finding], failed: list[str]
) -> Section:
    """Say what is promised of these constraints, with what speaks against it first.

    `failed` names those that the test samples show to fail far too often.
    """
    lapsed: dict[str, list[str]] = defaultdict(list)
    promised: dict[tuple[Clause, float], list[ChanceConstraintData]] = defaultdict(list)
    guarantees: dict[int, Guarantee] = {}
    for block, finding in zip(blocks, found):
        if finding.guarantee.is_given:
            promised[finding.guarantee.kind, block.alpha].append(block)
            guarantees[id(finding.guarantee)] = finding.guarantee
        else:
            reason = "; ".join(map(str, finding.guarantee.those(Lapse)))
            lapsed[reason or f"the method {finding.method} has no guarantee"].append(block.name)
    clauses = [clause for own in guarantees.values() for clause in own.clauses]
    if any(clause.what in (Proviso.PILOT, Proviso.UNINFORMED) for clause in clauses):
        clauses = [c for c in clauses if c.what is not Proviso.AVERAGED]  # those two ask for more
    parts: list[Part] = []
    for reason, names in lapsed.items():
        limits = "any limit" if 1 < len(names) == len(blocks) else listing(names, 3)
        parts.append(Caution(f"Nothing is promised for {limits}: {reason}."))
    if names := [name for derived in derived_in(model) for name in derived.unprotected()]:
        text = "Left out by the modeller, and so neither protected nor tested"
        parts.append(Caution(f"{text}: {listing(names)}."))
    doubts = _texts(c for c in clauses if isinstance(c.what, Doubt))
    if failed and promised:
        doubts.insert(0, f"{listing(failed, 3)} failed far too often on the test samples")
    if doubts:
        parts += [Caution("The promise below is in doubt, because:"), Bullets(doubts)]
    sentences = [_sentence(*key, own, len(blocks)) for key, own in promised.items()]
    parts += sentences if len(sentences) <= 2 else [Bullets(_at_most_some(sentences))]
    if sum(len(own) for (kind, _), own in promised.items() if kind.what is not Kind.CERTAIN) > 1:
        parts.append(
            "That is for each limit alone. The chance that some limit fails can be higher."
        )
    if provisos := _texts(c for c in clauses if isinstance(c.what, Proviso)):
        parts += ["That is promised only:", Bullets(provisos)]
    if notes := _texts(c for c in clauses if c.what in _WARNING_NOTES):
        parts += ["Note, for at least one limit:", Bullets(notes)]
    return Section("Promise", parts)


def _sentence(kind: Clause, alpha: float, blocks: list[ChanceConstraintData], total: int) -> str:
    limits = f"The limit {blocks[0].name!r}"
    if len(blocks) == total > 1:
        limits = f"Each of the {total:,} limits"
    elif len(blocks) > 1:
        limits = f"Each of {len(blocks):,} limits, such as {blocks[0].name!r},"
    assert isinstance(kind.what, Kind)
    return _SENTENCES[kind.what].format(*kind.numbers, limits=limits, alpha=percent(alpha))


def _texts(clauses: Iterator[Clause]) -> list[str]:
    """Put the clauses into words, each once. A long list keeps one of each sort at least."""
    texts = {str(clause): clause.what for clause in clauses}
    firsts = {what: text for text, what in reversed(texts.items())}.values()
    ordered = sorted(texts, key=lambda text: text not in firsts)
    return _at_most_some(ordered, max(len(firsts), _MOST_ITEMS))


def _at_most_some(items: list[str], most: int = _MOST_ITEMS) -> list[str]:
    more = [f"and {len(items) - most:,} more, which report() lists"] if len(items) > most else []
    return [*items[:most], *more]


def ledger_section(status: pd.DataFrame) -> Section:
    """Show a ledger's counts, for the accounts that are nearest to what it allows."""
    table = status.assign(allowed=status["allowed"] - status["breaches"])
    table = table.iloc[
        np.argsort((table["allowed"] - table["violations"]).to_numpy(), kind="stable")
    ]
    rows = [
        (str(name), f"{decisions:,}", f"{violations:,}", amount(allowed))
        for name, decisions, violations, allowed, *_ in table.head(_MOST_ITEMS).itertuples()
    ]
    parts: list[Part] = [Table(("Limit", "Decisions", "Failed", "Allowed"), rows)]
    if len(status) > len(rows):
        parts.append(f"These {len(rows)} of {len(status):,} are nearest to what is allowed.")
    if breaches := int(status["breaches"].sum()):
        parts.append(
            Caution(
                f"{counted(breaches, 'failure')} came on decisions that were to be entirely safe, "
                "because the outcome lay beyond what was expected or was missing, or because the "
                "plan could do no more. The promise does not cover those."
            )
        )
    if waiting := int(status["outstanding"].max()):
        parts.append(f"Not counted: {counted(waiting, 'decision')} whose outcome is not yet known.")
    return Section("Record so far", parts)

"""Each constraint's guarantee in words, given the rest of the model and the data."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from .._components.advice import autocorrelated, correlated, too_many_outside
from .._components.nodes import leaves
from .._components.random_vector import is_mean
from .._components.requests import Request, Row
from .._components.walk import is_discrete, ordinary_parts
from .._stats.store import Store
from ..methods._sampled import Scenario

NONE = "none"
IN_DOUBT = "in doubt"
CERTAIN = "certain: it has no random entry"


def _in_doubt(words: str, reason: str) -> str:
    """A doubt goes first, because pandas prints only the start of a long text."""
    return f"{IN_DOUBT}: {reason}; {words}"


def weakest(guarantees: Iterable[str]) -> str:
    """One that is lacking, else one in doubt, else that with the most conditions."""
    return max(
        guarantees, key=lambda w: (w.startswith(NONE), w.startswith(IN_DOUBT), len(w)), default=""
    )


def with_data_caveats(words: str, store: Store) -> str:
    if store.policy.window:
        words += f"; if the last {store.seen} samples and the new draw share one distribution"
    if lag := autocorrelated(store):
        words = _in_doubt(words, f"the samples are autocorrelated ({lag:.2f})")
    return words


class Guarantees:
    def __init__(self, model: Any, rows: list[Row]) -> None:
        self._model, self._rows = model, rows
        self._words: dict[Request, str] = {}

    def of(self, request: Request) -> str:
        if request not in self._words:
            self._words[request] = self._describe(request)
        return self._words[request]

    def _describe(self, request: Request) -> str:
        method = request.method
        if request.vector is None:
            return CERTAIN
        store, epsilon = request.store, request.fit().epsilon
        if not method.guarantee:
            return NONE
        reads_samples = method.name != "robust"
        if store.policy.forgetting and reads_samples:
            return f"{NONE}: no proof covers forgetting; the count is the effective one"
        if isinstance(method, Scenario) and self._scenario_obstacle:
            return f"{NONE}: the scenario bound fails because {self._scenario_obstacle}"
        words = method.guarantee
        if method.support and store.policy.learns:
            words += f"; with a learned support, epsilon = {epsilon:.3g}"
        elif method.support and epsilon:
            words += f"; if draws leave the support with probability at most {epsilon:g}"
        elif method.support:
            words += "; if draws stay in the support"
        if method.independent or store.whole.independent:
            words += "; if the entries are independent"
            if pair := correlated(request):
                words = _in_doubt(words, "{!r} and {!r} are correlated ({:.2f})".format(*pair))
        if method.support and too_many_outside(store, epsilon):
            words = _in_doubt(words, f"{store.outside} of {store.seen} samples are outside")
        return with_data_caveats(words, store) if reads_samples or store.policy.learns else words

    @cached_property
    def _scenario_obstacle(self) -> str:
        if is_discrete(self._model):
            return "the model has integer decisions"
        parts = [part.expr for part in ordinary_parts(self._model)]
        parts += [side for row in self._rows for side in (*row.inequality.g, row.inequality.h)]
        if any(map(is_mean, leaves(*parts))):
            return "the model also uses the samples' mean"
        scenario = {
            id(r.request.vector) for r in self._rows if isinstance(r.request.method, Scenario)
        }
        for _, _, request in self._rows:
            if id(request.vector) in scenario and request.method.name not in ("scenario", "robust"):
                return "another method uses the same samples"
        return ""

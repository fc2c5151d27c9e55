"""Which of the features of `Uncertainty` a case combines."""

from typing import NamedTuple

from numpy.random import Generator

METHODS = ("gaussian", "plug_in", "support_free", "covariance", "cvar", "quantile", "tuned")
_USUAL_CHANCE = 0.3
_CHANCES = {"network": 0.6, "react": 0.5, "edits": 0.4, "singular": 0.07, "wild": 0.1}


class Features(NamedTuple):
    method: str = "gaussian"
    network: bool = False
    islands: bool = False
    redundant: bool = False  # an equality is repeated
    singular: bool = False  # an island lacks its reference, or two units follow
    storage: bool = False
    cyclic: bool = False
    uncertain_limits: bool = False
    uncertain_prices: bool = False
    relative: bool = False
    actual: bool = False  # samples are of the quantity itself
    wild: bool = False  # the errors are so large that most models are infeasible
    fixed_shares: bool = False
    share_variables: bool = False
    react: bool = False
    yields: bool = False
    integers: bool = False
    quadratic: bool = False
    joint: bool = False
    groups: bool = False
    within: bool = False
    window: bool = False
    maximise: bool = False
    fixed_data: bool = False  # some data are fixed variables, and not parameters
    named_expressions: bool = False
    nested: bool = False
    scaled: bool = False
    edits: bool = False
    reformulated: bool = False
    cloned: bool = False
    pickled: bool = False
    recourse: bool = False  # it is written with Recourse and balances, and has no Uncertainty

    @property
    def has_decisions(self) -> bool:
        """Whether the random terms may hold variables, as the library is given them."""
        return self.react or self.share_variables or self.yields or self.recourse

    def names(self) -> list[str]:
        coins = [name for name, is_on in self._asdict().items() if is_on is True]
        return [self.method, *(name.replace("_", " ") for name in coins)]


def draw_features(rng: Generator) -> Features:
    """Each by its own coin, less those that have no meaning beside the others."""
    coins = {name: rng.random() < _CHANCES.get(name, _USUAL_CHANCE) for name in Features._fields}
    drawn = Features(**coins | {"method": str(rng.choice(METHODS))})
    if drawn.method == "quantile" or (drawn.method == "tuned" and rng.random() < 0.4):
        drawn = drawn._replace(react=False, share_variables=False, yields=False, recourse=False)
    return drawn._replace(
        islands=drawn.islands and drawn.network,
        cyclic=drawn.cyclic and drawn.storage,
        recourse=drawn.recourse and not drawn.singular,  # a Recourse may choose with hindsight
    )

"""Which of the library's features a case combines."""

from typing import NamedTuple

from numpy.random import Generator


class Features(NamedTuple):
    rules: bool = False  # two decisions that react, tied by a balance
    groups: bool = False
    within: bool = False
    window: bool = False
    disjunction: bool = False
    second_vector: bool = False
    long_coefficients: bool = False
    rank_deficient: bool = False
    transformed: bool = False
    tuned: bool = False  # most constraints take that method

    def names(self) -> list[str]:
        return [name.replace("_", " ") for name, is_on in self._asdict().items() if is_on]


def draw_features(rng: Generator) -> Features:
    """Each by its own coin, so that about one case in eleven has any given pair."""
    return Features(*(rng.random(len(Features._fields)) < 0.3).tolist())

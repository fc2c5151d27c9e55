"""A quick, seeded part of the coverage study in benchmarks/coverage.py."""

import pytest

from benchmarks.coverage import MIXES, UNGUARANTEED, VARIANTS, Cell, breaks, run

ON_MIXES = [name for name, variant in VARIANTS.items() if variant.mixes == MIXES]


@pytest.mark.parametrize("variant", [name for name in ON_MIXES if name not in UNGUARANTEED])
@pytest.mark.parametrize(
    "distribution, entries, short",
    [("skewed", 1, False), ("rare-event", 5, False), ("heavy-tailed", 30, True)],
)
def test_guaranteed_methods_keep_alpha(variant, distribution, entries, short):
    result = run(Cell(variant, distribution, entries, short, 40, sets=15 if entries == 30 else 40))
    assert result["refused"] < 0.8 and not breaks(result)
    # In these cells the refusals are not what keeps the mean low.
    assert not breaks({**result, "violation": result["if solved"]})


@pytest.mark.parametrize("variant", ["covariance", "plug_in", "gaussian"])
@pytest.mark.parametrize("distribution, short", [("rare-event", False), ("two-point", True)])
def test_the_study_catches_methods_without_a_guarantee(variant, distribution, short):
    result = run(Cell(variant, distribution, 30, short, 40, sets=40))
    assert breaks(result) == (variant in UNGUARANTEED)


@pytest.mark.parametrize(
    "name", [name for name in VARIANTS if name not in [*ON_MIXES, *UNGUARANTEED]]
)
@pytest.mark.parametrize("distribution", ["skewed", "ties"])
def test_the_other_shapes_keep_alpha(name, distribution):
    variant = VARIANTS[name]
    if distribution not in variant.distributions:
        distribution = variant.distributions[0]
    result = run(Cell(name, distribution, *variant.mixes[0], 40, sets=int(40 * variant.share)))
    assert result["refused"] < 0.8 and not breaks(result)


@pytest.mark.parametrize("name", ["quantile, confidence", "quantile, joint"])
def test_the_study_catches_a_weaker_method_in_those_shapes(name, monkeypatch):
    weaker = "gaussian" if name == "quantile, joint" else "quantile"
    monkeypatch.setitem(VARIANTS, "gaussian", VARIANTS[name]._replace(method=weaker))
    assert breaks(run(Cell("gaussian", "skewed", *VARIANTS[name].mixes[0], 99, sets=40)))


def test_a_linearised_margin_breaks_alpha_on_the_curved_model():
    assert breaks(run(Cell("linearised", "heavy-tailed", 5, False, 200, sets=10)))

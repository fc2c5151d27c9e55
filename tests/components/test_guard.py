"""Other solvers and writers refuse a model that was not reformulated."""

import pytest

from tests.helpers import interface, small_model, support
from tests.models.routes import SAMPLES


@pytest.mark.parametrize(
    "name",
    [
        "ipopt",
        "ipopt_v2",
        "appsi_ipopt",
        "highs",
        "appsi_highs",
        "gurobi",
        "gurobi_direct",
        "gurobi_persistent",
        "gurobi_direct_v2",
        "appsi_gurobi",
        "cplex_direct",
        "cplex_persistent",
        "scip_direct",
    ],
)
def test_an_untransformed_model_is_never_solved(name):
    m, solver = small_model(SAMPLES, support("box")), interface(name)
    with pytest.raises(Exception, match="reformulate"):
        if name.endswith("persistent"):
            solver.set_instance(m)
        solver.solve(m)
    assert m.x[0].value is None


@pytest.mark.parametrize("extension", ["lp", "mps", "nl", "gms", "bar"])
def test_an_untransformed_model_is_never_written(extension, tmp_path):
    with pytest.raises(Exception, match="reformulate"):
        small_model(SAMPLES, support("box")).write(str(tmp_path / f"model.{extension}"))

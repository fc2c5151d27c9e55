"""Other solvers are found where they are installed, and given only what they can take."""

import os
import shutil
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError

from pyomo_ddcc import DDCCError
from tests.helpers import small_model, solve, support
from tests.models.routes import SAMPLES, integer_model


@pytest.mark.parametrize("name", ["cbc", "glpk"])
@pytest.mark.parametrize("integer", [False, True])
def test_cbc_and_glpk(integer, name):
    if not pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    m = integer_model() if integer else small_model(SAMPLES, support("box"))
    optimum = solve(m)
    assert solve(m, pyo.SolverFactory("ddcc", solver=name)) == pytest.approx(optimum, rel=1e-3)
    assert solve(m, name, "linear") == pytest.approx(optimum, rel=1e-3)


def test_ipopt_is_not_given_integers():
    with pytest.raises(DDCCError, match="integers"):
        pyo.SolverFactory("ddcc").solve(integer_model(), solver="ipopt")


def test_a_missing_solver():
    with pytest.raises(ApplicationError, match="'no_such_solver' was not found"):
        pyo.SolverFactory("ddcc").solve(
            small_model(SAMPLES, support("box")), solver="no_such_solver"
        )
    assert not pyo.SolverFactory("ddcc", solver="no_such_solver").available(exception_flag=False)


def test_ipopt_from_idaes_is_found_without_path(tmp_path):
    (tmp_path / "bin").mkdir()
    shutil.copy(shutil.which("ipopt"), tmp_path / "bin")
    script = (
        "import os, pyomo_ddcc, pyomo.environ as p\n"
        "print(p.SolverFactory('ipopt').executable(), os.environ['LD_LIBRARY_PATH'])"
    )
    env = {**os.environ, "PATH": os.path.dirname(sys.executable), "IDAES_DATA": str(tmp_path)}
    env["LD_LIBRARY_PATH"] = "mine"
    run = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert run.stdout.split() == [str(tmp_path / "bin" / "ipopt"), f"mine:{tmp_path / 'bin'}"]


def test_ipopt_may_be_put_on_path_after_the_import(tmp_path):
    ipopt = shutil.which("ipopt")
    script = (
        "import os, pyomo_ddcc, pyomo.environ as p\n"
        f"os.environ['PATH'] += os.pathsep + {os.path.dirname(ipopt)!r}\n"
        "print(p.SolverFactory('ipopt').executable())"
    )
    env = {**os.environ, "PATH": os.path.dirname(sys.executable), "IDAES_DATA": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert run.stdout.strip() == ipopt

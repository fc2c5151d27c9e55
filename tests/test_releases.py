"""What was written against an earlier release, or stored by it, still works."""

import os
import pickle
import pickletools
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import draw, small_model, solve, support

from pyomo_ddcc import calibrate, evaluate, report

ROOT = Path(__file__).parent.parent
RELEASE = "b86b488"
# Run by the release itself, since a pickle also depends on the versions of Pyomo and pandas.
STORE = """
import pickle, sys, warnings
import numpy as np, pyomo.environ as pyo, pyomo_ddcc
from helpers import draw, reformulate, small_model, solve, support
warnings.simplefilter("ignore")
assert pyomo_ddcc.__file__.startswith(sys.argv[1])
samples, stored = draw(np.random.default_rng(0), 600), {}
for name, method, options, act in [
    ("declared", "covariance", {"window": 500}, lambda m: None),
    ("solved", "support_free", {"keep_samples": False}, solve),
    ("reformulated", "covariance", {}, lambda m: solve(reformulate(m))),
    ("by samples", "cvar", {}, lambda m: solve(reformulate(m, form="linear"), "appsi_highs")),
    ("calibrated", "covariance", {}, lambda m: pyomo_ddcc.calibrate(m, progress=False)),
    ("compared", "robust", {}, lambda m: pyomo_ddcc.compare(m, ["support_free"], load_best=True)),
]:
    act(m := small_model(samples[:500], support("box"), method, **options))
    frozen, table = pickle.dumps(m), pyomo_ddcc.report(m)
    m.a.update(samples[500:])
    stored[name] = frozen, table, solve(m)
solve(m, solver := pyo.SolverFactory("ddcc", options={"max_iter": 1}), options={"max_iter": 99})
stored["others"] = pickle.dumps((solver, m.a.moments)), m.a.moments.to_dict()
pickle.dump(stored, open("stored.pickle", "wb"))
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout's history lacks {RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def test_its_pickles_open_whole(release):
    paths = [str(release), str(release / "tests"), *sys.path]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    subprocess.run([sys.executable, "-c", STORE, release], cwd=release, env=env, check=True)
    stored = pickle.loads((release / "stored.pickle").read_bytes())
    frozen, plain = stored.pop("others")
    solver, moments = pickle.loads(frozen)
    assert moments.to_dict() == plain and solver.options["max_iter"] == 1
    samples = draw(np.random.default_rng(0), 600)
    for name, (frozen, table, optimum) in stored.items():
        for m in (pickle.loads(frozen), pickle.loads(pickle.dumps(pickle.loads(frozen).clone()))):
            now, numbers = report(m), ["alpha", "samples", "margin", "slack", "dual"]
            np.testing.assert_allclose(now[numbers], table[numbers], atol=1e-9, err_msg=name)
            assert now["method"].tolist() == table["method"].tolist()
            assert now["guarantee"].item()[:23] == table["guarantee"].item()[:23]
            m.a.update(samples[500:])
            if m.safe.component("limit") is not None:
                assert solve(m, "gurobi_direct") == pytest.approx(optimum, rel=1e-4)
            assert solve(m, solver, options={"max_iter": 99}) == pytest.approx(optimum, rel=1e-5)
            assert evaluate(m, samples)["violation"].item() < 0.2
            assert solve(m, "gurobi_direct", "quadratic") == pytest.approx(optimum, rel=1e-4)


def test_its_manual_still_runs(release):
    pages = [release / "README.md", *release.glob("docs/*.md")]
    programs = ["\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", p.read_text())) for p in pages]
    assert sum(map(bool, programs)) >= 9
    for program in programs:
        exec(program, {"__name__": "__main__"})


@pytest.mark.parametrize("act", [solve, lambda m: calibrate(m, progress=False)])
def test_a_new_pickle_holds_no_solver_state(act, rng):
    m = small_model(draw(rng), support("box"))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    act(m)
    named = {
        text for code, text, _ in pickletools.genops(pickle.dumps(m, 2)) if code.name == "GLOBAL"
    }
    assert not [name for name in named if re.search(r"_solver|_conic|_compile|requests|path", name)]
    assert report(pickle.loads(pickle.dumps(m))).equals(report(m))

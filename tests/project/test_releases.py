"""What was written against an earlier release, or stored by it, still works."""

import functools
import json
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

from pyomo_ddcc import DDCCError, Ledger, calibrate, evaluate, report
from tests.helpers import draw, small_model, solve, support

ROOT = Path(__file__).parents[2]
FIRST, SECOND = "b86b488", "7e20da3"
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
# Each model is stored, and then changed and solved, as the test does again with what was stored.
STORE_LATER = """
import json, pickle, sys, warnings
import numpy as np, pyomo.environ as pyo, pyomo_ddcc as ddcc
from pyomo.gdp import Disjunct, Disjunction
from helpers import draw, reformulate, small_model, solve, support
warnings.simplefilter("ignore")
assert ddcc.__file__.startswith(sys.argv[1])
samples, stored = draw(np.random.default_rng(0), 600), {}
def build(method, count=500):
    m = small_model(samples[:count], support("box"), method, groups=np.arange(count) % 2)
    m.a.expect(ddcc.Box(-0.9, 0.9), group=1)
    return m
def with_recourse(m):
    m.y = ddcc.Recourse(on=m.a)
    m.balance = pyo.Constraint(expr=m.y + m.a[0] == m.x[2])
    m.low = ddcc.DataDrivenChanceConstraint(expr=m.y <= 1, alpha=0.2, method="gaussian")
    return m
def with_choice(m):
    m.on, m.off = Disjunct(), Disjunct()
    m.on.c = ddcc.DataDrivenChanceConstraint(expr=m.a[0] * m.x[0] <= 0.5, alpha=0.2, method="auto")
    m.on.d = ddcc.DataDrivenChanceConstraint(expr=m.a @ m.x <= 1.5, alpha=0.2, method="gaussian")
    m.off.c, m.choice = pyo.Constraint(expr=m.x[0] <= -1), Disjunction(expr=[m.on, m.off])
    return m
for name, m in {
    "declared": with_recourse(build("auto")),
    "reformulated": reformulate(with_recourse(build("covariance"))),
    "by binaries": reformulate(build("saa", 24)),
    "in a disjunct": reformulate(with_choice(build("gaussian"))),
}.items():
    solve(m)
    frozen = pickle.dumps(m)
    m.a.update(samples[500:504], 1)
    stored[name] = frozen, solve(m)
ddcc.calibrate(m := with_recourse(small_model(samples)), progress=False)
stored["calibrated"] = pickle.dumps(m), ddcc.report(m)
ledger = ddcc.Ledger(m := build("auto"), burst=5)
ledger.solve(), ledger.observe(samples[500:501]), ledger.solve()
saved = pickle.dumps((m, ledger)), json.dumps(ledger.to_dict()), pickle.dumps(build("auto"))
ledger.observe(samples[501:502]), ledger.solve()
stored["ledger"] = *saved, ledger.status(), m.gain()
pickle.dump(stored, open("stored.pickle", "wb"))
"""
# Each object is pickled alone, beside what the release itself found in it.
STORE_ONE_BY_ONE = """
import pickle, sys, warnings
import numpy as np, pyomo.environ as pyo, pyomo_ddcc as ddcc
from helpers import draw, small_model, solve, support
warnings.simplefilter("ignore")
assert ddcc.__file__.startswith(sys.argv[1])
samples, stored = draw(np.random.default_rng(0), 600), {}
def build():
    return small_model(samples[:500], support("box"))
ledger = ddcc.Ledger(m := build(), burst=5)
ledger.solve(), ledger.observe(samples[500:501]), ledger.solve()
frozen = pickle.dumps((m, ledger))
ledger.observe(samples[501:502]), ledger.solve()
stored["ledger"] = frozen, (ledger.status(), m.gain())
replay = ddcc.backtest(build(), samples[500:], ["gaussian", "ledger"], progress=False)
stored["backtest"] = pickle.dumps(replay), vars(replay)
calibration = ddcc.calibrate(build(), progress=False)
stored["calibrate"] = pickle.dumps(calibration), vars(calibration)
for name, mistake in {"error": lambda: ddcc.Box(1, 0), "label": lambda: m.a["absent"]}.items():
    try:
        mistake()
    except ddcc.DDCCError as error:
        stored[name] = pickle.dumps(error), (type(error).__name__, str(error))
for name, named in {"solver": None, "named solver": "gurobi"}.items():
    solver = pyo.SolverFactory("ddcc", solver=named, options={"threads": 1})
    optimum = solve(build(), solver)
    stored[name] = pickle.dumps(solver), optimum
pickle.dump(stored, open("stored.pickle", "wb"))
"""
# The old names of classes exist only once the package is imported, which here the pickle must do.
OPEN_AFRESH = """
import pickle, sys
assert "pyomo_ddcc" not in sys.modules
opened = pickle.loads(sys.stdin.buffer.read())
with open(sys.argv[1], "wb") as file:
    pickle.dump(opened, file)
"""


@pytest.fixture(scope="module")
def unpack(tmp_path_factory):
    @functools.cache
    def folder_of(commit):
        folder = tmp_path_factory.mktemp("release")
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
        if archive.returncode:
            pytest.skip(f"this checkout's history lacks {commit}")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        return folder

    return folder_of


def stored_by(release, program):
    paths = [str(release), str(release / "tests"), *sys.path]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    subprocess.run([sys.executable, "-c", program, release], cwd=release, env=env, check=True)
    return pickle.loads((release / "stored.pickle").read_bytes())


def test_the_second_releases_pickles_and_ledgers_open_whole(unpack):
    stored, samples = stored_by(unpack(SECOND), STORE_LATER), draw(np.random.default_rng(0), 600)
    frozen, text, blank, status, objective = stored.pop("ledger")
    restarted = pickle.loads(blank)
    for m, ledger in (
        pickle.loads(frozen),
        (restarted, Ledger.from_dict(restarted, json.loads(text))),
    ):
        ledger.observe(samples[501:502])
        ledger.solve()
        assert ledger.status().equals(status) and m.gain() == pytest.approx(objective, rel=1e-5)
    frozen, table = stored.pop("calibrated")
    assert report(pickle.loads(frozen))[["slack", "method"]].equals(table[["slack", "method"]])
    for name, (frozen, optimum) in stored.items():
        m = pickle.loads(pickle.dumps(pickle.loads(frozen).clone()))
        assert not report(m)["violated"].any()
        m.a.update(samples[500:504], 1)
        if name == "in a disjunct":
            pyo.TransformationFactory("gdp.bigm").apply_to(m)
        if name != "declared":
            assert solve(m, "gurobi_direct") == pytest.approx(optimum, rel=1e-3), name
        assert solve(m) == pytest.approx(optimum, rel=1e-3), name


@pytest.fixture(scope="module")
def stored_one_by_one(unpack):
    return stored_by(unpack(SECOND), STORE_ONE_BY_ONE)


@pytest.fixture
def open_afresh(stored_one_by_one, tmp_path):
    """Open a pickle in a new process. Gives the object, and what the release found in it."""

    def opened(name):
        frozen, expected = stored_one_by_one[name]
        path = tmp_path / "opened.pickle"
        subprocess.run(
            [sys.executable, "-c", OPEN_AFRESH, path], input=frozen, cwd=ROOT, check=True
        )
        return pickle.loads(path.read_bytes()), expected

    return opened


def test_an_old_ledger_opens_before_the_package_is_imported(open_afresh):
    (m, ledger), (status, objective) = open_afresh("ledger")
    ledger.observe(draw(np.random.default_rng(0), 600)[501:502])
    ledger.solve()
    assert ledger.status().equals(status) and m.gain() == pytest.approx(objective, rel=1e-5)


@pytest.mark.parametrize("function, kind", [("backtest", "Backtest"), ("calibrate", "Calibration")])
def test_an_old_result_opens_whole(function, kind, open_afresh):
    result, fields = open_afresh(function)
    assert type(result).__name__ == kind and repr(result)
    for name, expected in fields.items():
        found = getattr(result, name)
        assert found.equals(expected) if hasattr(expected, "equals") else found == expected, name


@pytest.mark.parametrize("name", ["error", "label"])
def test_an_old_error_opens_with_its_message(name, open_afresh):
    error, (kind, message) = open_afresh(name)
    assert isinstance(error, DDCCError) and (type(error).__name__, str(error)) == (kind, message)


@pytest.mark.parametrize("name", ["solver", "named solver"])
def test_an_old_solver_that_was_kept_opens_and_solves(name, open_afresh):
    solver, optimum = open_afresh(name)
    m = small_model(draw(np.random.default_rng(0), 600)[:500], support("box"))
    assert solver.options["threads"] == 1
    assert solve(m, solver) == pytest.approx(optimum, rel=1e-4)


def test_the_first_releases_pickles_open_whole(unpack):
    stored = stored_by(unpack(FIRST), STORE)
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


@pytest.mark.parametrize("commit", [FIRST, SECOND])
def test_a_releases_manual_still_runs(commit, unpack):
    release = unpack(commit)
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

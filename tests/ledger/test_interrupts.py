"""Ctrl-C at any line of `observe` or `solve` leaves the ledger as it was."""

import sys
from pathlib import Path

import numpy as np
import pytest

import pyomo_ddcc
from pyomo_ddcc import Box, Ledger
from tests.helpers import reformulate, solve
from tests.models.series import PAST, reserve, with_prices

PACKAGE = str(Path(pyomo_ddcc.__file__).parent)
DRAWS = {"a": [5.0, np.nan], "price": [4.0, 6.0]}


def run_until(line, act):
    """Interrupt at that line of the package's code. Returns the files of the lines that ran."""
    ran = []

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(PACKAGE):
            return None
        if event == "line":
            if len(ran) == line:
                raise KeyboardInterrupt
            ran.append(frame.f_code.co_filename)
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        act()
    finally:
        sys.settrace(before)
    return ran


def started(kind):
    options = {"window": 40} if kind == "window" else {}
    m = with_prices(reserve(PAST[:30], groups=["old"] * 30, **options), [1.0, 2.0])
    m.cover.method = "cvar"
    if kind == "reformulated":
        reformulate(m, form="linear")
    ledger = Ledger(m, burst=5)
    for group in ("old", "old" if kind == "reformulated" else "new"):
        m.a.expect(Box(-9, 9), group)
        ledger.solve()
    return m, ledger


def lines_to_try(ran):
    """Many of the ledger's own lines and of the clean-ups, and a spread of the others."""
    own = [i for i, name in enumerate(ran) if "_ledger" in name or "random_vector" in name]
    return sorted({*own[:: len(own) // 90 + 1], *range(0, len(ran), len(ran) // 40 + 1)})


def finished(m, ledger, kind):
    ledger.solve()
    held, status = m.r.value, ledger.status().to_numpy().ravel().tolist()
    m.a.expect(group="old")
    return [held, *status, solve(m, "appsi_highs" if kind == "reformulated" else "ddcc")]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", ["plain", "window", "reformulated"])
@pytest.mark.parametrize("step", ["observe", "solve"])
def test_an_interrupted_step_changes_nothing(step, kind):
    def act():
        ledger.observe(DRAWS) if step == "observe" else ledger.solve()

    started(kind)[1].observe(DRAWS)  # the first use of some code runs more lines
    m, ledger = started(kind)
    ran = run_until(None, act)
    expected, interrupted = finished(m, ledger, kind), 0
    for line in lines_to_try(ran):
        m, ledger = started(kind)
        before = ledger.to_dict(), m.price.mean[0].value, m.cover.method
        try:
            run_until(line, act)
        except KeyboardInterrupt:
            interrupted += 1
            assert (ledger.to_dict(), m.price.mean[0].value, m.cover.method) == before, line
            act()
        assert finished(m, ledger, kind) == pytest.approx(expected), line
    assert interrupted > 60

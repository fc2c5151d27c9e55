"""Tables with faults, and a check that a refusal leaves the model as it was."""

import numpy as np
import pandas as pd
import pytest

from pyomo_ddcc import DDCCError
from tests.helpers import draw, printed

SAMPLES = draw(np.random.default_rng(11))
FRAME = pd.DataFrame(SAMPLES, columns=list("abc"))


def refused(m, action, pattern):
    before = printed(m)
    with pytest.raises(DDCCError, match=pattern):
        action()
    assert printed(m) == before


def spoilt(number):
    frame = FRAME.copy()
    frame.loc[[3, 9], "b"] = number
    return frame

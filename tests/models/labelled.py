"""Samples as an array and as a labelled table."""

import numpy as np
import pandas as pd

from tests.helpers import draw

SAMPLES = draw(np.random.default_rng(13))
FRAME = pd.DataFrame(SAMPLES, columns=list("abc"))

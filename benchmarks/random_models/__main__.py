"""``python -m benchmarks.random_models``: does the library agree with CVXPY on random models?

On the built-in route no model may be wrong, and at most 1% given up. With a named solver, no
violated point may be called optimal. With --unchanged, the models are deterministic ones under an
Uncertainty.
"""

import argparse
import logging
import multiprocessing
import warnings
from collections import Counter
from functools import partial

from tqdm import tqdm

from pyomo_ddcc import DDCCWarning

from . import unchanged
from .judge import NAMED_SOLVERS, Fault, Grade, Verdict, judge
from .large import ELIMINATED, judge_as_large

_MOST_GIVEN_UP = 0.01


def _quieten() -> None:
    warnings.simplefilter("ignore", DDCCWarning)
    logging.getLogger("pyomo").setLevel(logging.CRITICAL)  # it logs each refusal that is expected
    logging.getLogger("pyomo.ddcc").setLevel(logging.ERROR)


def _print_counts(verdicts: list[Verdict]) -> None:
    grades = Counter(verdict.grade for verdict in verdicts)
    faults = Counter(verdict.fault for verdict in verdicts)
    for grade in Grade:
        print(f"{grades[grade]:6}  {grade}")
    for fault in reversed(Fault):
        print(f"{faults[fault]:12}  {fault}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--solver", choices=NAMED_SOLVERS, help="by default, the built-in route")
    kind.add_argument("--unchanged", action="store_true", help="judge Uncertainty")
    parser.add_argument("--large", action="store_true", help="force the paths for large models")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.models)
    judge_seed = unchanged.judge if options.unchanged else partial(judge, solver=options.solver)
    if options.large:
        judge_seed = partial(judge_as_large, judge_seed)
    with multiprocessing.Pool(options.processes, _quieten) as pool:
        judged = pool.imap(judge_seed, seeds)
        verdicts = list(tqdm(judged, total=len(seeds), disable=None))
    given_up = [verdict for verdict in verdicts if verdict.grade is Grade.GIVEN_UP]
    wrong = [verdict for verdict in verdicts if verdict.grade is Grade.WRONG]
    for verdict in given_up + wrong:
        print(verdict)
    _print_counts(verdicts)
    if options.large:
        print(f"{sum(ELIMINATED in own.features for own in verdicts):6}  with {ELIMINATED}")
    if options.solver:
        if any(verdict.fault is Fault.VIOLATED for verdict in wrong):
            raise SystemExit("A violated point was called optimal.")
    elif wrong or len(given_up) > _MOST_GIVEN_UP * len(verdicts):
        raise SystemExit(f"Expected none wrong, and at most {_MOST_GIVEN_UP:.0%} given up.")


if __name__ == "__main__":
    main()

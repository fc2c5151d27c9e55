"""``python -m benchmarks.paper``: run the paper's study, draw its figures, judge its claims."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pyomo_ddcc import DDCCWarning

from . import claims, figures, study
from .bettors import BETTORS, PER_SAMPLE

Figures = Iterator[tuple[str, Figure]]


def _claims(options: argparse.Namespace) -> Figures:
    """the paper's own figures and claims"""
    sets = options.sets or (4 if options.quick else 1000)
    rewards = study.rewards(sets, list(BETTORS), study.COUNTS, options.jobs)
    times = study.step_times(*((1, 20) if options.quick else (3, 1000)))
    yield from figures.figures(rewards, times)
    _show(rewards)
    print(claims.table(rewards, times), end="\n\n")


def _per_sample(options: argparse.Namespace) -> Figures:
    """the rewards of the methods with a row for each sample"""
    sets, most = (4, 200) if options.quick else (50, 5000)
    names, counts = ["covariance", *PER_SAMPLE], [n for n in study.COUNTS if n <= most]
    rewards = study.rewards(options.sets or sets, names, counts, options.jobs)
    yield "per_sample_methods", figures.per_sample(rewards)
    _show(rewards)


def _step_times(options: argparse.Namespace) -> Figures:
    """each method's time for a step, against N"""
    counts = [100, 1000] if options.quick else [100, 1000, 10_000, 30_000, 50_000]
    times = study.step_times_by_method(counts)
    yield "step_time_by_method", figures.times_by_method(times)
    print(study.markdown(times))


def _show(rewards: pd.DataFrame) -> None:
    for name, column in rewards.items():
        print(name, column.unstack(sort=False).round(4).to_string(), sep="\n", end="\n\n")


_PARTS = {"--claims": _claims, "--per-sample": _per_sample, "--step-times": _step_times}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few sets and steps")
    parser.add_argument("--sets", type=int, help="training sets: 1,000, and 50 for --per-sample")
    parser.add_argument("--jobs", type=int, help="processes for the training sets: one a core")
    parser.add_argument("--out", type=Path, help="docs/figures, or build/figures if quick")
    group = parser.add_argument_group("parts", "All run, unless some are named.")
    for flag, part in _PARTS.items():
        group.add_argument(flag, dest="parts", action="append_const", const=part, help=part.__doc__)
    options = parser.parse_args()
    warnings.simplefilter("ignore", DDCCWarning)
    out = options.out or Path("build" if options.quick else "docs") / "figures"
    out.mkdir(parents=True, exist_ok=True)
    for part in options.parts or _PARTS.values():
        for name, figure in part(options):
            figure.savefig(out / f"{name}.png", dpi=90)


if __name__ == "__main__":
    main()

"""Tests of `pyomo_ddcc._analysis`: report, evaluate, simulate and compare."""

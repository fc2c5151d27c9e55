"""Tests of `pyomo_ddcc.examples`."""

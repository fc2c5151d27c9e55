"""Tests of `pyomo_ddcc.methods`."""

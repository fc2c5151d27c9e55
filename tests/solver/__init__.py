"""Tests of `pyomo_ddcc._solver`: the solver and the transformation."""

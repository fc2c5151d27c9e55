"""Tests of `pyomo_ddcc.plots`."""

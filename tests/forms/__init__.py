"""Tests of `pyomo_ddcc._forms`, which writes chance constraints as Pyomo rows."""

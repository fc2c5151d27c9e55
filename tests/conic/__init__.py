"""Tests of `pyomo_ddcc._conic`, which solves cone programs."""

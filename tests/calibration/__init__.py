"""Tests of `pyomo_ddcc._calibration`."""

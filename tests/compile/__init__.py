"""Tests of `pyomo_ddcc._compile`, which turns a model into a cone program."""

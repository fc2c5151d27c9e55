"""Solving cone programs that are given as matrices, and proving the answer. No Pyomo.

Start at `solver`. `program` defines the input and the words block, head and pattern, and `result`
the output. A back end is HiGHS or Clarabel. What it says is only a claim, until `proof` has checked
it.
"""

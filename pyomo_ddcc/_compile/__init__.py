"""Turning a Pyomo model into a cone program, and checking a point against the model.

`compiled` reads the model's expressions into a table of terms. `layout` arranges those as a
program, `verify` checks the program's points, and `duals` translates its duals. `foreign_point` and
`slopes` judge the answers of other solvers.
"""

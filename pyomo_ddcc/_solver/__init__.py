"""The solver and the transformation that Pyomo's factories give.

`plugin` turns the keywords of `solve` into a `Task`. The `router` sends that down `builtin_route`
or `copy_route`, and gets an `Outcome`, which `loading` puts on the model. `transformation` is
`ddcc.reformulate`.
"""

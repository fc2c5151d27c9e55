"""From a Pyomo model to a cone program, and the check of a point against the model."""

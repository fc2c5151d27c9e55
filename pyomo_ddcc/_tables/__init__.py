"""Reading users' tables, with their labels, times and groups, and advice on them. No Pyomo."""

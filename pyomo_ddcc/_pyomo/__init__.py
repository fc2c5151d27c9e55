"""Every use of Pyomo's private attributes. Look here first if a new Pyomo breaks the tests."""

"""The functions that examine a solution: `report`, `evaluate`, `simulate` and `compare`."""

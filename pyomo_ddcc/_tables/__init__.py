"""Reading users' tables, with their labels, times and groups, and advice on them. No Pyomo.

Start at `batch.read_batch`. It makes the table a DataFrame (`frames`) of numbers (`numeric`,
`samples`), reads its `times` and `groups`, and runs the checks (`suspect_rows`, `suspect_columns`,
`gap_codes`), whose findings `suspicions` defines.
"""

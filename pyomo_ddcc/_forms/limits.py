"""Size limits, checked from an estimate before anything large is built."""

from .._errors import DDCCError

MATRIX_NONZEROS = 100_000_000
PYOMO_TERMS = 20_000_000
_BYTES_A_TERM = {MATRIX_NONZEROS: 200, PYOMO_TERMS: 500}


def refuse_beyond(limit: int, estimate: float, largest: str) -> None:
    """Raise if the estimated nonzeros exceed `limit`, naming the `largest` constraint."""
    if estimate > limit:
        raise DDCCError(
            f"{largest}: the reformulated model would have about {estimate:.2g} nonzeros and need "
            f"about {estimate * _BYTES_A_TERM[limit] / 1e9:,.0f} GB; the limit is {limit:.0e}. "
            "Methods with a row for each sample, such as 'cvar' and 'scenario', grow with samples "
            "times constraints: use fewer samples, method='auto', or calibrate."
        )

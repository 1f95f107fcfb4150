"""Everything that touches CVXPY. Only `chain` uses what is not its public API."""

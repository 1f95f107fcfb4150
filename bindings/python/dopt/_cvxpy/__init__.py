"""Everything that touches CVXPY. Only `chain`, `rewrite` and `stuffing` use what is not its public API."""

from dopt._versions import require

require("cvxpy")

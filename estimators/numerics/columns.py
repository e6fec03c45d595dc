"""Products of the columns (..., n, k) of a batch of samples."""

from estimators.numerics.linalg import Array, matvec
from estimators.speed import accelerated


@accelerated
def cross(left: Array, right: Array) -> Array:
    """The cross-products left′·right, (..., a, b)."""
    return left.mT @ right


@accelerated
def weighted_cross(left: Array, u: Array, right: Array, v: Array) -> Array:
    """Σᵢ uᵢvᵢ·leftᵢ·rightᵢ′, (..., a, b), for u and v (..., n): the filling of a sandwich."""
    scores = left * u[..., None]
    return cross(scores, scores if right is left and v is u else right * v[..., None])


@accelerated
def combined(columns: Array, matrix: Array) -> Array:
    """The combinations columns·matrix, (..., n, k). Each stays contiguous, as in `join_columns`."""
    return (matrix.mT @ columns.mT).mT


@accelerated
def residuals(y: Array, x: Array, theta: Array) -> Array:
    """The residuals y − x′θ, (..., n)."""
    return y - matvec(x, theta)

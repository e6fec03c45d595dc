"""The hat matrix H of a regression, for errors that allow for leverage: Bell and McCaffrey (2002).

Residuals are too small by I − H. HC2 and CR2 multiply each cluster's by A = (I − H_gg)^(−½). For an estimate Σaᵢyᵢ the
variance is then a quadratic form in the disturbances, with the matrix Γ_gh = (Aa)_g′(I − H)_gh(Aa)_h. Satterthwaite's
degrees of freedom are (tr Γ)² / tr Γ². Where I − H_gg is singular, A is a generalised inverse, and effects that lie
within clusters can be left out of H: Pustejovsky and Tipton (2018).
"""

import numpy as np
from scipy import special

from estimators.failures import Unavailable
from estimators.models.dependence import Clusters
from estimators.models.fixed_effects import Effects
from estimators.models.rows import Rows
from estimators.numerics.columns import combined, cross, weighted_cross
from estimators.numerics.groups import Groups
from estimators.numerics.linalg import Array, diagonal, dot, eigh, gram, inverse_root, join_columns, whiten

#: A leverage this close to 1 is a row or cluster that is fitted exactly, whose residual tells nothing.
EXACT = 1e-6
#: Effects that must be written out as dummies may have so many levels, and so many entries.
_MOST_LEVELS, _MOST_ENTRIES = 100, 20_000_000
#: Beyond this many multiplications for all coefficients, independent rows get a lower bound on the degrees of freedom.
_MOST_WORK = 2e10
#: The numbers that are held for all clusters of one sample at a time.
_MOST_VALUES = 20_000_000
#: Up to this leverage, a cluster's matrix function is a power series of so many terms, which is exact to rounding.
_SMALL_LEVERAGE, _TERMS = 0.06, 10
#: tr Γ and tr Γ², each (..., t). The first is Σaᵢ², less what lies in rows or clusters that are fitted exactly.
Traces = tuple[Array, Array]


def orthonormal(columns: Array) -> Array:
    """Orthonormal columns (..., n, p) with the same span. A second Cholesky factor wins back what the first loses."""
    for _ in range(2):
        columns = combined(columns, whiten(cross(columns, columns), np.eye(columns.shape[-1])).mT)
    return columns


class RowHat:
    """H = QQ′ for independent rows, with the orthonormal `basis` Q (..., n, p), plus that of an effect with these `levels`."""

    def __init__(self, basis: Array, levels: Groups | None = None, weights: Array | None = None) -> None:
        self._basis, self._levels = basis, levels
        #: Each row's share of its level's weight, which is its leverage on the effect.
        self._shares = np.zeros(1) if levels is None else levels.shares(weights)
        self._leverage = dot(basis, basis) + self._shares
        self._rest = np.where(self._leverage > 1 - EXACT, np.inf, 1 - self._leverage)

    def adjusted(self, residuals: Array) -> Array:
        """The residuals (..., n) times A."""
        return np.asarray(residuals / np.sqrt(self._rest))

    def _between_rows(self, squares: Array) -> Array:
        """Σ cᵢcⱼHᵢⱼ² over i ≠ j, for the `squares` c (..., n)."""
        basis, leverage, (n, size) = self._basis, self._leverage, self._basis.shape[-2:]
        if n * size**3 > _MOST_WORK:
            # cᵢcⱼ ≤ (cᵢ² + cⱼ²) / 2, and H is idempotent. For the dummy of a group the two sides are equal.
            return dot(squares**2, leverage * (1 - leverage))
        total = (weighted_cross(basis, squares, basis, np.ones(n)) ** 2).sum(axis=(-2, -1))
        if self._levels is not None:
            own = self._levels.sums((squares * self._shares)[..., None])
            mixed = self._levels.sums(basis * (squares * np.sqrt(self._shares))[..., None])
            total = total + (own**2).sum(axis=(-2, -1)) + 2 * (mixed**2).sum(axis=(-2, -1))
        return np.asarray(total - dot(squares**2, leverage**2))

    def first_trace(self, weights: Array) -> Array:
        """tr Γ alone, which takes a single pass."""
        return dot(weights.mT**2, 1.0 * (self._rest < np.inf)[..., None, :])

    def traces(self, weights: Array) -> Traces:
        """tr Γ and tr Γ² of the estimates whose weights a are (..., n, t)."""
        second = []
        for own in np.moveaxis(weights, -1, 0):
            seen = own**2 * (self._rest < np.inf)
            second.append(dot(seen, seen) + self._between_rows(seen / self._rest))
        return self.first_trace(weights), np.stack(second, axis=-1)


def _root_factor(blocks: Array) -> Array:
    """F = f(B) for matrices B (..., s, s) with eigenvalues in [0, 1], such that I + BF = (I − B)^(−½)."""
    series, unit = special.binom(np.arange(1, _TERMS + 1) - 0.5, np.arange(1, _TERMS + 1)), np.eye(blocks.shape[-1])
    factor, small = np.empty(blocks.shape), diagonal(blocks).sum(axis=-1) < _SMALL_LEVERAGE
    # Most clusters have little leverage, and products of small matrices are far quicker than their eigenvectors.
    some, total = blocks[small], series[-1] * unit
    for coefficient in series[-2::-1]:
        total = some @ total
        total += coefficient * unit
    factor[small] = total
    values, vectors = eigh(blocks[~small])
    roots = np.sqrt(np.maximum(1 - values, EXACT))
    scales = np.where(values > 1 - EXACT, -1.0, 1 / (roots * (1 + roots)))
    factor[~small] = (vectors * scales[..., None, :]) @ vectors.mT
    return factor


class _EqualClusters:
    """The clusters of one size, whose rows are at `places` (clusters, size). It works with the smaller of QQ′ and Q′Q."""

    def __init__(self, basis: Array, places: Array) -> None:
        self.places = places
        self.basis = self.take(basis)
        self._is_short = places.shape[1] <= basis.shape[-1]
        self._factor = _root_factor(gram(self.basis.mT if self._is_short else self.basis))

    def take(self, columns: Array) -> Array:
        """Each cluster's own rows (..., clusters, size, c) of the columns (..., n, c)."""
        return np.moveaxis(columns.mT.take(self.places, axis=-1), -3, -1)

    def adjusted(self, columns: Array) -> Array:
        """A times each cluster's own columns."""
        along = self.basis.mT @ columns
        change = self._factor @ (self.basis @ along) if self._is_short else self.basis @ (self._factor @ along)
        return np.asarray(columns + change)


class ClusterHat:
    """H = QQ′ for the orthonormal `basis` Q (..., n, p), by its blocks for these `clusters`. No block of H is formed."""

    def __init__(self, basis: Array, clusters: Groups) -> None:
        self._by_size = [_EqualClusters(basis, places) for places in clusters.places_by_size]
        self._targets_at_a_time = max(1, _MOST_VALUES // (clusters.count * basis.shape[-1]))

    def adjusted(self, residuals: Array) -> Array:
        """The residuals (..., n) times A."""
        parts = [each.adjusted(each.take(residuals[..., None]))[..., 0] for each in self._by_size]
        out = np.empty((*parts[0].shape[:-2], residuals.shape[-1]))
        for each, part in zip(self._by_size, parts, strict=True):
            out[..., each.places] = part
        return out

    def _traces(self, weights: Array) -> Traces:
        """Γ_gh is p_g′p_g where g = h, less s_g′s_h, for p = Aa and s_g = Q_g′p_g."""
        squares, sums = [], []
        for each in self._by_size:
            adjusted = each.adjusted(each.take(weights))
            squares.append(dot(adjusted.mT, adjusted.mT))
            sums.append(each.basis.mT @ adjusted)
        s = np.ascontiguousarray(np.moveaxis(np.concatenate(sums, axis=-3), -1, -3))
        lengths = dot(s, s)
        own = np.concatenate(squares, axis=-2).mT - lengths
        products = gram(s if s.shape[-1] < s.shape[-2] else s.mT)
        return own.sum(axis=-1), dot(own, own) + (products**2).sum(axis=(-2, -1)) - dot(lengths, lengths)

    def traces(self, weights: Array) -> Traces:
        """tr Γ and tr Γ² of the estimates whose weights a are (..., n, t)."""
        step = self._targets_at_a_time
        parts = [self._traces(weights[..., start : start + step]) for start in range(0, weights.shape[-1], step)]
        first, second = zip(*parts, strict=True)
        return np.concatenate(first, axis=-1), np.concatenate(second, axis=-1)


Hat = RowHat | ClusterHat


def _split_effects(rows: Rows) -> tuple[list[Array], list[Array]]:
    """The codes of the effects that need no dummies, and of the others.

    The former lie within clusters or, for independent rows, are the one with the most levels.
    """
    if rows.effects is None:
        return [], []
    if rows.dependence.units_are_rows:
        return rows.effects.codes[:1], rows.effects.codes[1:]
    crossing = rows.effects.crossing(rows.dependence)
    return [codes for codes in rows.effects.codes if not any(codes is each for each in crossing)], crossing


def has_leverages(rows: Rows) -> bool:
    """Whether the whole hat matrix is within reach. It is not under HAC, or for crossed effects with many levels."""
    if not (rows.dependence.units_are_rows or isinstance(rows.dependence, Clusters)):
        return False
    levels = sum(codes.max() + 1 for codes in _split_effects(rows)[1])
    return bool(levels <= _MOST_LEVELS and levels * rows.n <= _MOST_ENTRIES)


def require_leverages(rows: Rows) -> None:
    """Refuse rows whose leverages are out of reach: errors that are asked for by name get no stand-in."""
    if not has_leverages(rows):
        raise Unavailable("hc2 needs leverages, which crossed effects with so many levels do not give; remove `errors`")


def _basis_of_effects(rows: Rows, swept: list[Array], others: list[Array]) -> Array:
    """An orthonormal basis of what the `others` add to the `swept` effects. Each redundant dummy leaves a column of zeros."""
    dummies = np.concatenate([np.equal.outer(np.arange(codes.max() + 1), codes) for codes in others]).astype(float).T
    dummies = Rows(rows.n, effects=Effects(swept) if swept else None, weights=rows.weights).transform(dummies)
    return combined(dummies, inverse_root(cross(dummies, dummies)))


def hat_of(basis: Array, rows: Rows) -> Hat:
    """The hat matrix of this orthonormal `basis`, after the rows' weights and effects. Effects out of reach are left out."""
    swept, others = _split_effects(rows) if has_leverages(rows) else ([], [])
    parts = [basis] if rows.partialled is None else [basis, rows.partialled]
    if others:
        parts.append(_basis_of_effects(rows, swept, others))
    basis = join_columns(parts) if len(parts) > 1 else basis
    if isinstance(rows.dependence, Clusters) and not rows.dependence.units_are_rows:
        return ClusterHat(basis, rows.dependence.groups)
    return RowHat(basis, Groups(swept[0]) if swept else None, rows.weights)

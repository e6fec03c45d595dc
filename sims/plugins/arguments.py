"""What a plug-in is given, and what it may return."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from estimators.models.moments import WEIGHTS
from estimators.numerics.linalg import Array


@dataclass(frozen=True)
class Data:
    """One sample: y (n,), x (n, k) and z (n, m). A batched estimator gets a leading axis of samples on each.

    x holds the regressors, then the controls. z holds the valid instruments, then the suspect ones that `use_suspect`
    asks for. `seed` is the replication's own, for `numpy.random.default_rng`. A model with `coefficients` leaves
    y, x and z empty. `data["name"]` is any variable, parameter or axis of the design. `clusters` numbers each row's
    cluster from 0, if the model has clusters, and is the same in every sample. `level` is that of the intervals.

    Effects that the model absorbs are swept out of y, x and z. Its `weights` (n,) are not applied to them, so an estimator
    must read those if the model has any. They are 1 otherwise.
    """

    y: Array
    x: Array
    z: Array
    seed: Array
    variables: Mapping[str, Array] = field(default_factory=dict, repr=False)
    clusters: Array | None = None
    level: float = 0.95

    @property
    def weights(self) -> Array:
        return self.variables[WEIGHTS]

    def __getitem__(self, name: str) -> Array:
        return self.variables[name]


@dataclass(frozen=True)
class Estimate:
    """What an estimator may return in place of bare coefficients.

    `influence` (n, k) sums to the estimation error. `interval` is (lower, upper), in place of the normal one.
    `diagnostics` names numbers whose means a study reports. A Series or a frame is joined to the coefficients by name, and
    arrays beside it are taken to be in its order.
    """

    params: Array
    cov: Array | None = None
    influence: Array | None = None
    interval: tuple[Array, Array] | None = None
    diagnostics: Mapping[str, Array | float] = field(default_factory=dict)


@dataclass(frozen=True)
class PairData:
    """What a rule sees: two estimates (t,), their covariances (t, t), the loss matrix and the sample size."""

    robust: Array
    efficient: Array
    v_robust: Array
    v_efficient: Array
    cross: Array
    loss: Array
    n: Array


@dataclass(frozen=True)
class Members:
    """What a rule for any number of estimators sees. The robust one is first.

    Attributes
    ----------
    names, estimates : the m members, and their estimates (m, t) of the targets.
    coefficients : (m, k), on the columns of `data.x`, controls included. A column that a member leaves out has 0.
    cov : `cov[j, l]` (t, t) is the covariance of two members' estimates.
    refit : `refit(rows)` gives the `coefficients` on some rows, by their places or a mask. It is refused beside `absorb`.
    loss, n : the loss matrix (t, t), and the number of rows.
    """

    names: Sequence[str]
    estimates: Array
    loss: Array
    n: int
    _coefficients: Callable[[], Array] = field(repr=False)
    _cov: Callable[[], Array] = field(repr=False)
    refit: Callable[[Array], Array] = field(repr=False)

    @property
    def coefficients(self) -> Array:
        return self._coefficients()

    @property
    def cov(self) -> Array:
        return self._cov()

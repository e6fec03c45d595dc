"""An estimator's options as they decide its estimates. Stored work is found by this, and equal estimators are told."""

from sims.config.canonical import canonical
from sims.estimation.combining import Combining
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.member_pairs import covariance_of_all, rule_covariance
from sims.estimation.options import arguments_as_given


def store_key(estimators: EstimatorSet, name: str) -> dict[str, object]:
    """The options of this estimator, however they were spelt, and with no estimator's name."""
    method, spec = estimators.methods[name], estimators.spec_of(name)
    key: dict[str, object] = canonical(dict(method), expressions=False) | canonical(method.expressions)
    key |= {"method": type(method).__name__, "use_suspect": estimators.suspects(name)}
    if spec.restriction:
        key["restriction"] = spec.restriction.columns, spec.restriction.instruments
    if method.plugin:
        # A user's estimator is told the level, for an interval of its own.
        key["plug-in"] = method.plugin.fingerprint(), arguments_as_given(method), None if method.members else spec.level
    if isinstance(method, Combining):
        robust, *others = method.members
        used = [rule_covariance(method, estimators, robust, other) for other in others if not method.on_simplex]
        key["covariance"] = repr(used or covariance_of_all(method))
        # The members have keys of their own, so only the way in which they are listed counts here.
        key |= {option: bool(key.get(option)) for option in method.literal} | {"base": None, "optional": None}
    return key

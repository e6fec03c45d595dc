"""`sims.combine`: the arguments, and the steps from two estimates to their combination."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.averaging.pair import Joint, Pair
from estimators.averaging.rules import weigh
from estimators.numerics.linalg import Array
from sims.applied.arguments import check_level, check_rule_arguments, is_estimated_loss
from sims.applied.combining.inputs import read_estimates
from sims.applied.combining.joining import FocusGiven, NamedTargets
from sims.applied.combining.result import Combination
from sims.applied.combining.rule import method_with_rule
from sims.applied.combining.summary import result_of
from sims.applied.combining.weighing import Weighing, check_interval
from sims.applied.computing import on_users_data
from sims.errors import InputError, argument
from sims.estimation.combining import Combining
from sims.plugins import PluginFiles, load_plugins


def _check_size(method: Combining, size: int, loss: Array | None) -> None:
    """Refuse a rule for another number of targets before the resampling, which may take long."""
    joint = Joint.of_gain(2 * np.eye(size), np.eye(size))
    weigh(method.rule_of_pair, Pair(np.zeros(size), np.ones(size), joint, loss))


def combine(
    robust: Any,
    efficient: Any,
    cov: Any = None,
    level: float = 0.95,
    *,
    rule: str | None = None,
    interval: str | None = None,
    focus: FocusGiven = None,
    loss: Any = None,
    rule_options: Mapping[str, object] | None = None,
    draws: Any = None,
    data: Any = None,
    cluster: str | None = None,
    resamples: int | None = None,
    seed: int | None = None,
    plugins: PluginFiles = (),
    progress: bool = True,
) -> Combination:
    """Average, or choose between, a robust and an efficient estimate from any source.

    Parameters
    ----------
    robust, efficient : each is (estimate, standard error); (estimates, covariance matrix); a fitted result of
        statsmodels, linearmodels or pyfixest; bare estimates, with `draws`; or a function of `data` that returns
        estimates or a result. Series and results are joined by name.
    cov : Cov(robust, efficient), with a row for each robust coefficient; 0 for independent estimates. Or "hausman", the
        efficient estimate's variance. That is the default, except for results whose errors are robust or clustered.
    level : of the intervals.
    rule : any rule or criterion of a pair, or a plug-in's name. By default empirical_mse for two numbers, else general.
    interval : tail_split, the default; conservative, two_step, fixed_length or naive. The rule bounded_bias has its own.
    focus : the targets: coefficients, an expression of them, or a function of their Series. By default all that are
        shared, but for the constant.
    loss : a matrix over the targets, or its diagonal; or "gain" or "variance", which are estimated and free of units.
        Several targets have the latter by default.
    rule_options : those of the rule in a study's YAML, such as ``{"max_bias": 0.02}``; and two_step's `draws` and `points`.
    draws : (robust draws, efficient draws), with a row for each bootstrap resample, the same on both sides.
    data, cluster : the pandas frame that two functions take, and the column or index level whose groups are resampled whole.
    resamples, seed : of that bootstrap; 500 and 0 by default.
    plugins : one or more Python files, of which one holds the `rule`. Rules that are registered in this process are found too.
    progress : whether resampling shows a bar.
    """
    check_level(level)
    check_rule_arguments(rule, rule_options)
    if plugins and not rule:
        raise InputError(f"a plug-in is used only as the rule; name it with {argument('rule')}")
    shared, covariance_of = read_estimates(robust, efficient, cov, draws, data, cluster, resamples, seed, progress)
    targets = NamedTargets.of(shared, focus)
    size = len(targets.labels)
    estimated_loss = loss if is_estimated_loss(loss) else None
    matrix = None if loss is None or estimated_loss else targets.loss_matrix(loss)

    name = rule or ("empirical_mse" if shared.is_number else "general")
    loaded = load_plugins(plugins) if rule else {}  # no plug-in replaces the default rule
    method, plugin = method_with_rule(name, rule_options, estimated_loss, loaded), loaded.get(("rule", name))
    if loss is None and size > 1:
        method = method.with_unit_free_loss()
    method, interval = method.at_level(level), interval or method.interval
    check_interval(interval, size, method, plugin)
    if plugin is None:
        with on_users_data():
            _check_size(method, size, matrix)

    covariance = covariance_of(targets)
    with on_users_data():
        weighing = Weighing(targets, covariance, method, plugin, matrix)
        return Combination(result_of(weighing, interval, level), weighing)

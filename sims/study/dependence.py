"""Whether a study's errors ignore dependence that matters.

Dependent rows need not make errors wrong: the scores of an autoregression with independent shocks are uncorrelated, and
random effects remove what a group shares. So the errors are compared, on some samples, with ones that allow for it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from estimators.models.dependence import Clusters, Dependence, Serial
from estimators.numerics.linalg import Array, dot
from sims.estimation.estimation import Estimation
from sims.estimation.models.building import Models

#: The right variance over the reported one. Estimates of the former are somewhat too small in short samples.
_LOWEST, _HIGHEST = 0.75, 1.1


def _variance_ratios(estimation: Estimation, name: str, kinds: list[Dependence]) -> list[Array]:
    """For each kind of dependence and each target: each sample's variance that allows for it, over the reported one."""
    fit, spec = estimation.fit(name), estimation.estimator_set.spec_of(name)
    influence = spec.shared(fit.contributions, fit) @ spec.focus.gradient(estimation.coefficients(name)).mT
    # Swept residuals are correlated within their groups, which only makes up for what the effects took.
    units = spec.rows.dependence.units(influence).mT
    plain, ratios = dot(units, units) * spec.rows.shrinkage, []
    for kind in kinds:
        sums = kind.units(influence).mT
        each = (dot(sums, sums) / plain).reshape(-1, influence.shape[-1])
        ratios += [target[np.isfinite(target)] for target in each.T if np.isfinite(target).any()]
    return ratios


def _is_ordinary(ratios: Array, lowest: float, are_few: bool) -> bool:
    """Whether their mean lies within the limits or, if they `are_few`, may do so but for chance."""
    if are_few and len(ratios) < 2:
        return True
    chance = 2 * ratios.std(ddof=1) / np.sqrt(len(ratios)) if are_few else 0
    return bool(lowest - chance < ratios.mean() < _HIGHEST + chance)


def ignoring_dependence(models: Models, probes: Callable[[], Iterator[Estimation]], are_few: bool) -> list[str]:
    """The estimators whose default errors ignore some dependence of the rows, and are wrong for that in some `probes`."""
    design, in_doubt, found = models.study.design, dict[str, list[Dependence]](), set[str]()
    for model in models.used:
        rows = model.spec.rows
        if not design.has_dependent_rows(model.observed):
            continue
        groups = [Clusters(rows.take(labels)) for labels in design.dependent_groups(model.observed)]
        serial = [] if isinstance(rows.dependence, Clusters) else [Serial(Serial.usual_lags(rows.n))]
        ignored = [kind for kind in (*serial, *groups) if not rows.dependence.allows_for(kind)]
        for name in set(models.fitted_by(model)) - models.estimator_set.hidden:
            # A plug-in may be slow, or have no influence function.
            if models.methods[name].plugin:
                found.update([name] if rows.dependence.independent else [])
            elif ignored and getattr(models.methods[name], "errors", None) == "adjusted":
                in_doubt[name] = ignored
    with np.errstate(all="ignore"):
        for estimation in probes() if in_doubt else ():
            for name in set(in_doubt) - found:
                # Errors that allow for one kind of dependence may rightly exceed those for another.
                lowest = _LOWEST if estimation.estimator_set.spec_of(name).rows.dependence.independent else 0
                ratios = _variance_ratios(estimation, name, in_doubt[name])
                if not all(_is_ordinary(each, lowest, are_few) for each in ratios):
                    found.add(name)
            estimation.release()
    return [name for name in models.of if name in found]

"""Shi's design: both estimates and their covariances for 27 values of ρ, per replication."""

import numpy as np
import statsmodels.api as sm

from benchmarks.timing import Row, group_of, seconds, speed_up
from estimators.fitting.series import Basis, series_design

PAIRS = Basis((*range(4), *range(5, 9)), 4, groups=tuple((j, j + 5) for j in range(4)))


def rows() -> list[Row]:
    group, count = group_of("shi_main", {}), 4
    estimation = group.estimation(slice(None), *next(group.slices(0, count, count)))
    sample = estimation.sample_of("averaged")

    def ours() -> object:
        fit = estimation.again(estimation.samples).fit("averaged")
        return fit.params

    def theirs() -> object:
        x, found = sample.x[0, 0], []
        design, contrast = series_design(x, PAIRS.variables, range(4), PAIRS)
        for y in sample.y[:, 0]:
            series, linear = (sm.OLS(y, columns).fit(cov_type="HC0") for columns in (design, x))
            rows = [contrast @ series.model.pinv_wexog * series.resid, linear.model.pinv_wexog[:4] * linear.resid]
            v1, v2, cross = (
                contrast @ series.cov_params() @ contrast.T,
                linear.cov_params()[:4, :4],
                rows[0] @ rows[1].T,
            )
            first, step = contrast @ series.params, linear.params[:4] - contrast @ series.params
            found.append(first + step * np.trace(v1 - cross) / (np.trace(v1 + v2 - 2 * cross) + step @ step))
        return found

    np.testing.assert_allclose(np.asarray(ours())[:, 0], np.asarray(theirs()), rtol=1e-7)
    task = "Shi's estimates and covariances, per replication"
    return [speed_up(task, seconds(ours, 20) / count, "statsmodels loop", seconds(theirs))]

"""CUE in Tian's design, per fit, on the same samples as linearmodels' optimiser."""

import numpy as np
from linearmodels.iv import IVGMMCUE

from benchmarks.timing import Row, group_of, seconds, speed_up
from estimators.fitting.gel import gel
from estimators.models.linear_moments import LinearMoments

LOW, HIGH, COMPARED = -9.5, 10.5, 200


def rows() -> list[Row]:
    found = []
    for n, p in ((50, 15), (250, 10)):
        group = group_of("tian", {"grid.n": [n], "grid.p": [p], "grid.gamma": [0.3], "grid.rho": [0.2]})
        moments = group.estimation(slice(None), *next(group.slices(0, 250, 250))).sample_of("full").moments((0,))
        found.append(_compare(moments, f"CUE, n = {n}, p = {p}, per fit"))
    return found


def _compare(moments: LinearMoments, task: str) -> Row:
    y, x, z, box = moments.y, moments.x, moments.z, (np.array([LOW]), np.array([HIGH]))
    reached: list[float] = []

    def theirs() -> None:
        for i in range(COMPARED):
            reached.append(IVGMMCUE(y[0, i], None, x[0, i], z[0, i], center=False).fit().params.item())

    their_time = seconds(theirs, 1) / COMPARED
    our_time = seconds(lambda: gel(LinearMoments(y, x, z), "cue", box), 10) / y.shape[1]
    # linearmodels searches the whole line, so our objective is compared on a Θ that holds every point it reached.
    wide = np.array([min(LOW, *reached)]), np.array([max(HIGH, *reached)])
    ours = gel(moments, "cue", wide).j_stat[0, :COMPARED]
    scores = z[0, :COMPARED] * (y[0, :COMPARED] - np.array(reached)[:, None] * x[0, :COMPARED, :, 0])[..., None]
    total = scores.sum(axis=1)
    objective = (total * np.linalg.solve(scores.mT @ scores, total[..., None])[..., 0]).sum(axis=1)
    if not (ours <= objective + 1e-8).all():
        raise SystemExit(f"{task}: linearmodels reached a lower objective")
    lower = f"{task} (objective never higher, and lower in {(ours < objective - 1e-3).sum()} of {COMPARED})"
    return speed_up(lower, our_time, "IVGMMCUE loop", their_time)

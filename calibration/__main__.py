"""Runs the calibration, prints what fails, and exits with 1 if anything does.

`python -m calibration method=gmm rows=hac` runs only the combinations with those choices, and publishes nothing.
"""

import shutil
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from tqdm import tqdm

from calibration.choices import COSTLY, PAIR, SINGLE, Combination
from calibration.combining import COMBINED, check_combined
from calibration.covering import Covering, refusals
from calibration.directions import DIRECTIONS, check_directions
from calibration.running import check_refusal, run_experiment
from calibration.showing import counts, publish
from calibration.small_samples import SMALL_SAMPLES, check_small_sample
from calibration.studies import experiments_of
from calibration.verdicts import judged
from runners.backends import Backend
from sims.results.folder import Folder

ROOT = Path(__file__).resolve().parent.parent
#: Each experiment's study, and every number that was measured. It is not committed.
DETAILS = ROOT / "calibrated"
_MOST_PRINTED = 40


def main(wanted: Sequence[str]) -> int:
    """`wanted` are choices as `factor=level`."""

    def is_wanted(combination: Combination) -> bool:
        return set(wanted) <= {f"{factor}={level}" for factor, level in combination.items()}

    coverings = [Covering(factors) for factors in (SINGLE, PAIR, COSTLY)]
    experiments = experiments_of(case for each in coverings for case in each.cases if is_wanted(case.combination))
    combined = [each for each in COMBINED if is_wanted(each.combination)]
    small = [each for each in SMALL_SAMPLES if is_wanted(each.combination)]
    directed = [each for each in DIRECTIONS if is_wanted(each.combination)]
    if not (experiments or combined or small or directed):
        print(f"No combination has {' '.join(wanted)}; calibration/choices.py lists the factors and their levels.")
        return 2
    refused = [each for factors in (SINGLE, PAIR) for each in refusals(factors) if is_wanted(each[1])]
    shutil.rmtree(DETAILS, ignore_errors=True)
    DETAILS.mkdir()
    experiments.sort(key=lambda experiment: -len(experiment.checks))
    tasks = [partial(check_combined, each) for each in combined]
    tasks += [partial(check_small_sample, each, DETAILS / f"{each.name}.yaml") for each in small]
    tasks += [partial(check_directions, each, DETAILS / f"{each.name}.yaml") for each in directed]
    tasks += [partial(run_experiment, each, DETAILS / f"{i}.yaml") for i, each in enumerate(experiments)]
    tasks += [partial(check_refusal, *each) for each in refused]
    found = list(tqdm(Backend().run(tasks), "Calibrating", len(tasks), leave=False, disable=None))

    rows = judged(sorted(number for each in found for number in each.measured))
    rows.to_csv(DETAILS / "checks.csv", index=False)
    faults = sorted(fault for each in found for fault in each.faults)
    counted = counts(coverings, len(refused), rows, len(faults))
    if not wanted:
        publish(Folder(ROOT), counted, rows)
    for row in rows[~rows["within"]].itertuples():
        what = f"{row.about} of {row.target} is {row.value:.3f}, {row.gap:+.1f} errors off, with {row.failed} failures"
        faults.append(f"{row.combination}: {what} ({row.study}, {row.estimator}, bias {row.bias})")
    print(*faults[:_MOST_PRINTED], f"{counted['passed']} passed, {len(faults)} failed", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""One bar for all the studies of a run. It shows on a terminal only."""

from tqdm import tqdm


class StudyProgress:
    """`work` is in the groups' rough weights."""

    def __init__(self, work: float, shown: bool) -> None:
        layout = "{desc} |{bar:30}| {percentage:3.0f}%, {remaining} left"
        self._bar = tqdm(total=work, bar_format=layout, leave=False, smoothing=0, disable=None if shown else True)

    def advance(self, study: str, work: float, simulated: bool) -> None:
        """Work that was found in the store took no time, so it leaves the total."""
        if simulated:
            self._bar.set_description_str(study, refresh=False)
            self._bar.update(min(work, self._bar.total - self._bar.n))
        else:
            self._bar.total = max(self._bar.total - work, 0)

    def clear(self) -> None:
        """Make way for messages, until the next advance."""
        self._bar.clear()

    def close(self) -> None:
        self._bar.close()

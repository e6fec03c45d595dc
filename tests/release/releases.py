"""The releases, oldest first. Each has a folder with some studies, and the results that it stored for them."""

import shutil
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Release:
    commit: str

    def __str__(self):
        return self.commit

    @property
    def folder(self):
        return Path(__file__).parent / f"release_{self.commit}"

    @property
    def stored(self):
        """What `sims run` of that commit wrote to `results`, without the store and the HTML page."""
        return self.folder / "format_1"

    def copy_studies(self, folder):
        shutil.copytree(self.folder / "studies", folder, dirs_exist_ok=True)


RELEASES = [Release("246adfa"), Release("e98b633"), Release("e31ee37")]

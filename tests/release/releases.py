"""The releases, oldest first. Each has a folder, whose programs use what it added to the one before."""

import contextlib
import json
import shutil
import tempfile
from dataclasses import dataclass
from importlib import import_module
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
        """A results folder that the release wrote."""
        return self.folder / "format_1"

    @property
    def programs(self):
        return import_module(f".{self.folder.name}.programs", __package__)

    def recording(self, name):
        return self.folder / "recorded" / f"{name}.json"

    def recorded(self, name):
        return json.loads(self.recording(name).read_text(encoding="utf-8"))

    def copy_studies(self, folder):
        shutil.copytree(self.folder / "studies", folder, dirs_exist_ok=True)

    @contextlib.contextmanager
    def among_its_studies(self):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            self.copy_studies(scratch)
            yield


RELEASES = [Release("246adfa"), Release("e98b633")]

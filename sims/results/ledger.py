"""Which files of an output folder are ours. Nothing else is ever replaced or removed.

Each folder lists them in a file of its own, which moves and is cloned with it.
"""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from runners.files import write_text
from sims.errors import InputError, argument

LEDGER = ".written"
#: The folder of the report's pages, beside report.html.
PAGES = "report.pages"
#: The pages that gather all studies have common names, so they are known by what they hold.
_SIGNATURES = {
    "report.html": b"<title>averaging-sims report</title>",
    "check.csv": b"table,row,cell,published,",
    "claims.csv": b"study,claim,measured,",
}


def _refusal(path: Path) -> InputError:
    return InputError(
        f"{path} is in the way of the results, and averaging-sims did not write it; move or rename it, or give another "
        f"{argument('out')}"
    )


def is_our_page(path: Path) -> bool:
    """Whether results/report.html, check.csv or claims.csv is there, and is one that we wrote."""
    return path.is_file() and _SIGNATURES[path.name] in path.read_bytes()[:2000]


def check_pages(results: Path) -> None:
    """Refuse a user's own file in the place of results/report.html, check.csv or claims.csv."""
    for path in (results / name for name in _SIGNATURES):
        if path.exists() and not is_our_page(path):
            raise _refusal(path)


class Ledger:
    """The lists of the files that we wrote, one in each folder.

    `unlisted(folder)` gives those of a folder that has no list, as from a release before 0.3.
    """

    def __init__(self, unlisted: Callable[[Path], Collection[str]]) -> None:
        self._unlisted = unlisted

    def _names(self, folder: Path) -> set[str]:
        if (folder / LEDGER).is_file():
            return set((folder / LEDGER).read_text(encoding="utf-8", errors="replace").splitlines())
        return {name for name in self._unlisted(folder) if (folder / name).is_file()}

    def _record(self, folder: Path, names: Collection[str]) -> None:
        write_text(folder / LEDGER, "".join(f"{name}\n" for name in sorted(names)))

    def check(self, folder: Path, names: Iterable[str]) -> None:
        """Refuse if one of these names is taken by something that we did not write."""
        if folder.exists() and not folder.is_dir():
            raise _refusal(folder)
        ours = self._names(folder)
        for name in names:
            if (folder / name).is_dir() or (name not in ours and (folder / name).exists()):
                raise _refusal(folder / name)

    def claim(self, folder: Path, names: Collection[str]) -> None:
        """List these files, before they are written, so that a run that is killed leaves none unlisted."""
        self.check(folder, names)
        if names or folder.is_dir():
            self._record(folder, self._names(folder) | set(names))

    def remove(self, folder: Path, names: Iterable[str]) -> None:
        """Remove those of these files that are ours."""
        self.claim(folder, [])
        ours = self._names(folder)
        if gone := ours.intersection(names):
            for name in gone:
                (folder / name).unlink(missing_ok=True)
            self._record(folder, ours - gone)

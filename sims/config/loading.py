"""A study as read from a file or a dict: checked against the schema, but not yet planned."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from dgp.errors import DesignError, suggest
from runners.grid import Grid
from sims.config.axes import SUMMARY_COLUMNS, build_grid
from sims.config.frames import DATA_FILE, FRAME, contents_digest
from sims.config.schema import Config, validated
from sims.config.source import GALLERY, SHIPPED, Source, locate, read_source
from sims.errors import InputError, counted

MOST_BLOCKS = 400_000
_TAKEN = ("check.csv", "claims.csv", "report.html", "report.pages", "README.md")


def digest(*parts: Any) -> str:
    """A short hash of the parts, written as JSON."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:24]


@dataclass(frozen=True, eq=False)
class LoadedStudy:
    """A study after its overrides, with its checked config and its grid.

    `reduced` is true when overrides cut the replications or the grid below what the file asks for.
    """

    source: Source
    config: Config
    grid: Grid
    overrides: dict[str, Any]
    reduced: bool
    parts: dict[str, "LoadedStudy"]
    #: For a part: the estimators of all the parts, whose order decides their colours.
    all_estimators: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.source.path.stem

    @property
    def members(self) -> list["LoadedStudy"]:
        """The studies that simulate this one's numbers."""
        return list(self.parts.values()) or [self]

    @property
    def estimator_order(self) -> tuple[str, ...]:
        """Its estimators' names, each once. A part has those of the other parts too."""
        names = [name for each in self.members for name in (*each.all_estimators, *each.config.estimators)]
        given = ["robust", "efficient"] * all(each.config.limit is not None for each in self.members)
        return tuple(dict.fromkeys([*self.all_estimators, *given, *names]))

    @property
    def shipped(self) -> bool:
        return self.source.has_file and self.source.path.resolve().parent in (SHIPPED, GALLERY)

    @property
    def name_or_file(self) -> str:
        """What a user types to name this study."""
        return self.name if self.shipped else str(self.source.path)

    @property
    def block(self) -> int:
        return self.config.block_size

    @property
    def modified(self) -> bool:
        return bool(self.overrides) or any(part.modified for part in self.parts.values())

    @property
    def size_in_words(self) -> str:
        return f"{counted(self.grid.size, 'cell')} × {counted(self.config.replications, 'replication')}"

    @cached_property
    def data_digest(self) -> str | None:
        """A digest of the contents of `dgp.data.file`, if there is one."""
        if not (data := self.config.dgp and self.config.dgp.data):
            return None
        if data.file.startswith(FRAME):
            return data.file.removeprefix(FRAME)
        path = self.source.folder(DATA_FILE) / data.file
        if not path.is_file():
            raise self.source.error(DATA_FILE, f"{path}: no such file; check the name and the folder")
        return contents_digest(path.read_bytes())

    @cached_property
    def numbers_digest(self) -> str:
        """A digest of all in the config that decides the summary. Manifests store it, so its recipe must not change."""
        if self.parts:
            return digest({label: part.numbers_digest for label, part in self.parts.items()})
        config, report = self.config, self.config.report
        design = [self.source.data.get(key) for key in ("dgp", "model", "limit", "estimators")]
        if self.data_digest:
            dgp = self.source.data["dgp"]
            design[0] = dgp | {"data": dgp["data"] | {"file": self.data_digest}}
        measured = report.baseline, report.measures, report.confidence, report.keep_draws
        return digest(digest(design, config.seed, self.block, *measured), config.grid, config.replications)

    def published_path(self, index: int) -> Path:
        """The file of entry `index` of `report.published`."""
        return self.source.folder(("report", "published", index, "file")) / self.config.report.published[index].file

    @cached_property
    def config_digest(self) -> str:
        """A digest of the whole config, its parts and its published numbers."""
        paths = [self.published_path(index) for index in range(len(self.config.report.published))]
        published = [path.read_bytes().splitlines() if path.is_file() else None for path in paths]
        return digest(self.source.data, published, [part.config_digest for part in self.parts.values()])

    def regression_slice(self) -> "LoadedStudy":
        """The study with its axes cut to the values under `regression`."""
        cuts = {f"grid.{axis}": values for axis, values in (self.config.regression or {}).items()}
        source = self.source.overridden(cuts)
        return LoadedStudy(source, *checked(source), self.overrides | cuts, self.reduced, {})

    def with_parts(self, parts: dict[str, "LoadedStudy"]) -> "LoadedStudy":
        """The study with these in the place of its parts."""
        return replace(self, parts=parts, reduced=self.reduced or any(part.reduced for part in parts.values()))


def _check_sections(config: Config, grid: Grid) -> None:
    kinds = [key for key in ("dgp", "limit", "parts") if getattr(config, key)]
    if len(kinds) != 1:
        raise DesignError("a study needs exactly one of `dgp`, `limit` and `parts`", tuple(kinds[1:2]))
    if config.parts:
        if config.grid or config.estimators or config.model:
            raise DesignError(
                "a study with `parts` has no grid, model or estimators of its own; remove them", ("parts",)
            )
        return
    if not config.estimators:
        raise DesignError("the study has no `estimators`; add one, such as `valid: {method: 2sls}`", ("estimators",))
    if config.dgp and not config.dgp.draws and not (config.dgp.data and config.dgp.data.rows == "resampled"):
        raise DesignError("nothing is random; add `draws`" + ", or resample the rows" * bool(config.dgp.data), ("dgp",))
    if config.dgp and not config.model:
        raise DesignError("the key `model` is missing; add the outcome, regressors and truth")
    if config.limit and config.model:
        raise DesignError("a limit experiment has no `model`; remove it", ("model",))
    if config.dgp and config.dgp.n is not None and "n" in grid.values:
        raise DesignError("the sample size is an axis too; keep one of the two", ("dgp", "n"))
    if config.dgp and config.dgp.n is None and "n" not in grid.values and not config.dgp.data:
        case = " (letter case matters)" if "N" in grid.values else ""
        raise DesignError(f"the grid needs the sample size `n`{case}; add `n: [100]`, or give `dgp.n`", ("grid",))
    if config.replications > MOST_BLOCKS * config.block_size:
        raise DesignError(f"this makes over {MOST_BLOCKS:,} blocks; raise `block` or lower this", ("replications",))
    for axis in config.regression or {}:
        if axis not in config.grid:
            raise DesignError(f"unknown axis `{axis}`. {suggest(axis, config.grid)}", ("regression", axis))


def checked(source: Source) -> tuple[Config, Grid]:
    """The source's config and grid, or an InputError with the file and line of the first fault."""
    with source.located():
        config = validated(Config, source.data)
        grid = build_grid(config.grid)
        _check_sections(config, grid)
    return config, grid


def study_from(source: Source, is_part: bool = False) -> LoadedStudy:
    """The checked study, with its parts read, and no overrides."""
    if source.path.stem.startswith(".") or source.path.stem in _TAKEN:
        raise InputError(f"{source.path}: this name is taken in the results folder; rename the file")
    config, grid = checked(source)
    if config.parts is None:
        return LoadedStudy(source, config, grid, {}, False, {})
    if is_part:
        raise source.error(("parts",), "a part cannot have parts of its own; list its studies directly")
    parts = {}
    for label, file in config.parts.studies.items():
        try:
            path = locate(file, source.folder(("parts", "studies", label)))
        except InputError as error:
            raise source.error(("parts", "studies", label), str(error)) from None
        parts[label] = study_from(read_source(path), is_part=True)
        if config.parts.axis in (*SUMMARY_COLUMNS, *parts[label].grid.values):
            raise source.error(
                ("parts", "axis"), f"`{config.parts.axis}` is already a column of {file}; rename the axis"
            )
    every = tuple(dict.fromkeys(name for part in parts.values() for name in part.estimator_order))
    parts = {label: replace(part, all_estimators=every) for label, part in parts.items()}
    return LoadedStudy(source, config, grid, {}, False, parts)


def with_overrides(full: LoadedStudy, overrides: Mapping[str, Any], quick: bool = False) -> LoadedStudy:
    """A study that has no overrides yet, with these, on top of its `quick` ones. A study with parts hands them on."""
    if full.parts:
        parts = {label: with_overrides(part, overrides, quick) for label, part in full.parts.items()}
        return replace(full, overrides=dict(overrides)).with_parts(parts)
    overrides = {**(full.config.quick if quick else {}), **overrides}
    source = full.source.overridden(overrides)
    config, grid = checked(source) if overrides else (full.config, full.grid)
    reduced = config.replications < full.config.replications or grid.size < full.grid.size
    return LoadedStudy(source, config, grid, overrides, reduced, {}, full.all_estimators)


def load_study(study: str | Path, overrides: Mapping[str, Any] | None = None, quick: bool = False) -> LoadedStudy:
    """Read a file or a shipped study."""
    return with_overrides(study_from(read_source(locate(study))), overrides or {}, quick)

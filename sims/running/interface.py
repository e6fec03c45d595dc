"""Studies from Python: `sims.Study`, `sims.run` and `sims.load`."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from dgp.errors import suggest
from runners.backends import Backend
from runners.files import atomic
from sims.config.frames import frame_in
from sims.config.loading import LoadedStudy, load_study, study_from, with_overrides
from sims.config.source import dict_source, locate
from sims.config.values import plain
from sims.config.writing import as_yaml, moved
from sims.errors import InputError, tell
from sims.plugins import PluginFiles, listed_files, load_plugins
from sims.results.folder import Folder
from sims.running.results import StudyResults, facts_as_html, facts_as_text, facts_of, faults_in
from sims.running.stored import file_behind, stored_results, stored_tables
from sims.running.studies import Settings, output_folder, run_in_memory, run_studies
from sims.study.replay import find_cell, replay


class Study:
    """A Monte Carlo study, to sample from, save and run. It shows as a table in Jupyter.

    A file is read once, and a dict is copied. The keys are checked at once; expressions and estimators are checked when
    the study is sampled or run, since they may need plug-ins.

    Parameters
    ----------
    study : a dict with the keys of a study file, a YAML file, or the name of a shipped study. In a dict, a list may be
        a tuple, a range, an array or a Series; a number may be NumPy's; and files start from the current folder.

    Attributes
    ----------
    name : what its results are stored under: the file's stem, or a dict's `title` in small letters, or else "study".
    """

    def __init__(self, study: "Mapping[str, Any] | str | Path | Study") -> None:
        # The whole path, because the current folder may change.
        self._loaded: LoadedStudy = _read(locate(study).absolute() if isinstance(study, str | Path) else study)

    @property
    def name(self) -> str:
        """The name of the study's folder of results."""
        return self._loaded.name

    def sample(
        self,
        cell: Mapping[str, Any] | str | None = None,
        rep: int = 1,
        *,
        seed: int | None = None,
        overrides: Mapping[str, Any] | None = None,
        plugins: PluginFiles = (),
    ) -> pd.DataFrame:
        """The data of one replication in one cell: those that a run estimates on, and that `sims replay` writes.

        Parameters
        ----------
        cell : axis → value, or text such as "n=100,rho=0.1". An axis with one value may be left out. In a study with
            parts it is a dict, which names the part too.
        rep : the replication, counted from 1.
        seed, overrides, plugins : as in `Study.run`.

        Returns
        -------
        One row for each observation, before `keep`, with the model's terms and the variables that they name.
        """
        replication = _whole("rep", rep, least=1)
        study = with_overrides(self._loaded, _overrides(overrides, None, seed))
        if cell is not None and not isinstance(cell, Mapping | pd.Series | str):
            raise InputError("`cell` maps axes to values; write it as {'n': 100, 'rho': 0.1}")
        wanted = cell if isinstance(cell, str) else _plain({} if cell is None else dict(cell), "`cell`")
        if study.config.parts:
            axis = study.config.parts.axis
            label = "" if isinstance(wanted, str) else str(wanted.pop(axis, ""))
            if label not in study.parts:
                raise InputError(
                    f"`cell` must be a dict that names a part, under `{axis}`. {suggest(label, study.parts)}"
                )
            study = study.parts[label]
        return replay(study, find_cell(study, wanted), replication, load_plugins(plugins))[0]

    def save(self, file: str | Path, *, overwrite: bool = False) -> Path:
        """Write the study as YAML that gives the same numbers. From then on the study has that file's name.

        The paths of `extends`, parts, data and published numbers are rewritten for the file's folder. Comments are not
        copied. A frame under `dgp.data` is written beside the file, as Parquet.

        Parameters
        ----------
        file : where to write. A name that does not end in .yaml or .yml gets .yaml.
        overwrite : whether to replace a file that holds something else. Without it, such a file is refused.

        Returns
        -------
        The path of the file.
        """
        path = Path(file if str(file).endswith((".yaml", ".yml")) else f"{file}.yaml")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            data, files = moved(self._loaded, path).source.as_written, {}
            if frame := frame_in(data):
                files[path.with_suffix(".parquet")] = frame.parquet
                data["dgp"]["data"]["file"] = path.with_suffix(".parquet").name
            files[path] = as_yaml(data).encode()
            for each, contents in files.items():
                if each.exists() and not overwrite and each.read_bytes() != contents:
                    raise InputError(
                        f"{each} exists and holds something else; choose another name, or give overwrite=True"
                    )
            for each, contents in files.items():
                with atomic(each) as temporary:
                    temporary.write_bytes(contents)
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from None
        self._loaded = load_study(path.absolute())
        return path

    def run(
        self,
        *,
        reps: int | None = None,
        seed: int | None = None,
        jobs: int | None = None,
        out: str | Path | None = None,
        overrides: Mapping[str, Any] | None = None,
        plugins: PluginFiles = (),
        scheduler: str | None = None,
        progress: bool = True,
    ) -> StudyResults:
        """Simulate the study, and return all its results. The study itself is left as it is.

        Parameters
        ----------
        reps, seed : replace the study's own.
        jobs : local processes; one a core by default. The numbers do not depend on it.
        out : a folder for results, figures and checkpoints. Without it nothing is written.
        overrides : dotted keys, as in ``{"grid.n": [50, 100]}``. None removes a key, unless null is one of its values.
        plugins : one or more Python files with plug-ins. Functions registered in this process are used too.
        scheduler : the address of a dask scheduler to run on.
        progress : whether to show a progress bar on a terminal, and with `out` the number of blocks simulated.

        Returns
        -------
        Results with the frames `summary`, `draws`, `failures` and `checks`, and the methods `table` and `figure`.
        """
        settings = _settings(jobs, plugins, scheduler, progress)
        return _results(self._loaded, _overrides(overrides, reps, seed), out, settings)

    def __repr__(self) -> str:
        return facts_as_text(f"Study {self.name}", facts_of(self._loaded))

    def _repr_html_(self) -> str:
        return facts_as_html(f"Study {self.name}", facts_of(self._loaded))


def run(
    study: Mapping[str, Any] | str | Path | Study,
    *,
    reps: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    plugins: PluginFiles = (),
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run a study and return its summary. `Study.run` returns the other results too.

    Parameters
    ----------
    study : a YAML file, the name of a shipped study, a dict with the keys of a study file, or a `Study`.
    reps, seed, jobs, out, overrides, plugins, scheduler, progress : as in `Study.run`.

    Returns
    -------
    One column per axis, then estimator, target, measure, value, mcse, reps and failed.
    """
    settings = _settings(jobs, plugins, scheduler, progress)
    return _results(_read(study), _overrides(overrides, reps, seed), out, settings).summary


def load(study: Mapping[str, Any] | str | Path | Study, out: str | Path = ".") -> StudyResults:
    """The stored results of a study. Nothing is simulated or written.

    Results of another version of the study are refused; an edit to a title, a table, a figure or a claim does not count.
    An edit to a plug-in's file does. If the results were run with overrides, or by another release, that is said.

    Parameters
    ----------
    study : a YAML file, the name of a shipped study or of stored results, a dict, or a `Study`.
    out : the folder that the run was given.

    Returns
    -------
    Results as from `Study.run`: `summary`, `draws`, `failures`, `checks`, `table` and `figure`.
    """
    folder = Folder(Path(out))
    file = file_behind(study, folder) if isinstance(study, str) else None
    loaded = _read(file or study)
    if not loaded.source.has_file:
        loaded = _named_in(folder, loaded)
    return stored_results(loaded, folder)


def _plain(given: Mapping[str, Any], argument: str) -> dict[str, Any]:
    with faults_in(argument):
        return dict(plain(given))


def _read(study: object) -> LoadedStudy:
    """The study, without overrides."""
    if isinstance(study, Study):
        return replace(study._loaded)  # its data file may have changed
    if isinstance(study, Mapping):
        return study_from(dict_source(_plain(study, "the study")))
    if isinstance(study, str | PathLike):
        return load_study(study if isinstance(study, str) else Path(study))
    raise InputError(f"`study` must be a dict, a YAML file or the name of a shipped study, not {type(study).__name__}")


def _whole(argument: str, value: Any, least: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < least:
        raise InputError(f"`{argument}` must be a whole number and at least {least}, not {value!r}")
    return int(value)


def _overrides(overrides: Mapping[str, Any] | None, reps: int | None, seed: int | None) -> dict[str, Any]:
    if overrides is not None and not isinstance(overrides, Mapping):
        raise InputError("`overrides` maps dotted keys to values; write it as {'grid.n': [50, 100]}")
    found = _plain(overrides or {}, "`overrides`")
    if reps is not None:
        found["replications"] = _whole("reps", reps, least=1)
    if seed is not None:
        found["seed"] = _whole("seed", seed, least=0)
    return found


def _settings(jobs: int | None, plugins: PluginFiles, scheduler: str | None, progress: bool) -> Settings:
    backend = Backend(None if jobs is None else _whole("jobs", jobs, least=1), scheduler)
    return Settings(backend, listed_files(plugins), load_plugins(plugins), progress)


def _named_in(folder: Folder, study: LoadedStudy) -> LoadedStudy:
    """A dict's study under the name that it has in this folder. It leaves alone the results that a file made."""
    name = study.name
    while name in [part.name for part in study.parts.values()] or folder.holds_results_of_a_file(name):
        name += "_dict"
    return replace(study, source=replace(study.source, path=study.source.path.with_name(f"{name}.yaml")))


def _kept_in(folder: Folder, study: LoadedStudy, overrides: Mapping[str, Any]) -> LoadedStudy:
    """A dict's study as the copy beside its results will give it, so that every command can work on those."""
    copy = folder.copy_of(_named_in(folder, study).name)
    copy.parent.mkdir(parents=True, exist_ok=True)
    kept = moved(study, copy)
    if copy.is_file() and copy.read_bytes() != as_yaml(kept.source.as_written).encode():
        tell(f"{copy.parent} holds the results of another dict, which this run replaces. A new `title` keeps both.")
    return with_overrides(kept, overrides)


def _results(
    study: LoadedStudy, overrides: Mapping[str, Any], out: str | Path | None, settings: Settings
) -> StudyResults:
    changed = with_overrides(study, overrides)
    if out is None:
        return StudyResults(changed, run_in_memory(changed, settings))
    with Folder(Path(out)).locked():
        if study.source.has_file:
            folder = output_folder([changed], Path(out))
        else:
            folder = output_folder([_named_in(Folder(Path(out)), changed)], Path(out))
            changed = _kept_in(folder, study, overrides)
        run_studies([changed], folder, settings)
        return StudyResults(changed, {member.name: stored_tables(member, folder) for member in changed.members})

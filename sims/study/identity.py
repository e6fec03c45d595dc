"""Names for stored work that say what it computes, so that an edit which changes no number keeps them."""

from collections.abc import Callable
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import dgp
from estimators.speed import switched_off
from runners.tally import Events, Tally
from sims.config.canonical import canonical
from sims.config.loading import digest
from sims.estimation.store_key import store_key
from sims.plugins import Plugins
from sims.study.group import Group, Key, Row
from sims.study.measures import MEASURES

_SIMULATING = ("dgp", "estimators", "runners", "sims/config", "sims/estimation", "sims/study", "sims/plugins")


@cache
def library_version(name: str) -> str | None:
    """A library's version, or None if it is not installed, as numba need not be."""
    try:
        return version(name)
    except PackageNotFoundError:
        return None


@cache
def source_digest(parts: tuple[str, ...] = _SIMULATING) -> str:
    """A digest of the code and tables in these folders, and of the versions of the libraries that compute."""
    home = Path(dgp.__file__).parent.parent
    paths = [path for part in parts for path in sorted((home / part).rglob("*"), key=Path.as_posix)]
    texts = [path.read_text(encoding="utf-8") for path in paths if path.suffix in (".py", ".jinja", ".json")]
    return digest(texts, [library_version(name) for name in ("numpy", "scipy", "numba")])


def code_digest(plugins: Plugins) -> str:
    """A digest of the code that simulates, with these plug-ins."""
    fingerprints = sorted((*key, plugin.fingerprint()) for key, plugin in plugins.items())
    return digest(source_digest(), switched_off(), fingerprints)


def experiment_id(group: Group) -> str:
    """A digest of all that decides a cell's data, apart from the cell."""
    study, functions = group.study, {key: each for key, each in group.plugins.items() if key[0] == "function"}
    design = canonical(study.config.dgp or study.config.limit) | {"data": group.data and group.data.digest}
    return digest(code_digest(functions), design, study.config.seed, study.block)


def _estimator_ids(group: Group) -> Callable[[str], str]:
    @cache
    def estimator_id(name: str) -> str:
        method = group.estimator_set.methods[name]
        members = [estimator_id(member) for member in method.members]
        return digest(sorted(store_key(group.estimator_set, name).items()), members, group.model_store_key(name))

    return estimator_id


def entry_ids(group: Group) -> dict[Key, str]:
    """Each entry's name in the store: a digest of what it computes, and not of what the study calls it."""
    report, estimator_id = group.study.config.report, _estimator_ids(group)

    def measure_id(row: Row) -> str:
        measure = row.measure
        formula = next((name for name, each in MEASURES.items() if each.formula is measure.formula), measure.about)
        baseline = estimator_id(measure.against) if measure.against else None
        return digest(formula, measure.recording, row.index, baseline, report.confidence, group.keeps_folds)

    return {
        entry: digest(
            entry[0],
            estimator_id(entry[1]),
            measure_id(group.tallied[entry]) if entry[0] == "measure" else report.confidence * (entry[0] == "draws"),
        )
        for entry in group.entries
    }


def _blame(group: Group, estimator: str) -> dict[str, str]:
    """The notes that name a member, and what they are stored as."""
    return {
        f"`{name}` failed": f"member {i} failed"
        for i, name in enumerate(group.estimator_set.methods[estimator].members)
    }


def as_stored(group: Group, tally: Tally, ids: dict[Key, str]) -> Tally:
    """The tally under the store's keys, in which the entries' `ids` take the place of the study's names."""
    stored: Tally = {}
    for key, record in tally.items():
        if key[0] == "note":
            _, name, kind, message, *source = key
            stored[ids[tuple(source) or key[:2]], kind, _blame(group, name).get(message, message)] = record
        else:
            stored[(ids[key],) if key[0] == "measure" else (ids[key[:2]], key[2])] = record
    return stored


def as_named(group: Group, stored: Tally, ids: dict[Key, str]) -> Tally:
    """A stored tally under the study's own keys. A note that several of an estimator's measures make counts once."""
    tally, entries = Tally(), dict[str, list[Key]]()
    for entry, name in ids.items():
        entries.setdefault(name, []).append(entry)
    for (name, *rest), record in stored.items():
        for entry in entries[name]:
            if not isinstance(record, Events):
                tally[*entry, *rest] = record
                continue
            messages = {stored: message for message, stored in _blame(group, entry[1]).items()}
            key = "note", entry[1], rest[0], messages.get(rest[1], rest[1])
            tally[key] = record.either(tally.get(key, record))
    return tally

"""The keys of a study. Estimators and measures are checked against their own options when the study is planned."""

from types import NoneType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator, model_validator
from pydantic.fields import FieldInfo

from dgp.errors import DesignError, Place, suggest

Model = TypeVar("Model", bound=BaseModel)


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Whole = Annotated[int, BeforeValidator(_no_truth_value)]
Number = Annotated[float, BeforeValidator(_no_truth_value), Field(allow_inf_nan=False)]
Confidence = Annotated[Number, Field(gt=0.5, lt=1)]
_Inches = Annotated[Number, Field(ge=1, le=40)]
Names = Annotated[list[str], BeforeValidator(_listed, json_schema_input_type=list[str] | str)]
Terms = Annotated[list[Any], BeforeValidator(_listed, json_schema_input_type=Any)]


def _is_blank(field: FieldInfo) -> bool:
    return field.default in ("", [], {}) or field.default_factory is not None


class Section(BaseModel):
    """A mapping in a study file, whose fields are its keys. Any other key is refused.

    A field's docstring describes the key in the JSON Schema.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_is_absent(cls, data: Any) -> Any:
        """Drop each key with nothing after it, where the default is empty too."""
        if not isinstance(data, dict):
            return data
        blank = {name for name, field in cls.model_fields.items() if _is_blank(field)}
        return {key: value for key, value in data.items() if value is not None or key not in blank}


class DrawSection(Section):
    """One independent block of random variables: its distribution `dist`, and that distribution's arguments."""

    dist: str
    size: Any = None
    mean: Any = None
    sd: Any = None
    cov: Any = None
    df: Any = None
    scale: Any = None
    low: Any = None
    high: Any = None
    p: Any = None
    trials: Any = None
    shape: Any = None
    a: Any = None
    b: Any = None
    per: str | None = None
    """A group, or `sample`: one value for each group, or for the whole sample."""
    fixed: bool = False
    """The same values in every replication."""


class DataSection(Section):
    """A table whose columns are variables of the design."""

    file: str
    """In Python, a frame may stand for it."""
    rows: Literal["resampled", "fixed"] = "resampled"
    """Drawn with replacement for each sample, or the same in all."""
    by: str | None = None
    """A column whose groups, all of one size, are resampled whole."""
    drop_missing: bool = False
    """Drop the rows that lack a value which is used. Otherwise they are refused."""
    missing: Terms = []
    """Further values that mean missing."""
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None

    @model_validator(mode="after")
    def _by_needs_resampling(self) -> "DataSection":
        if self.by and self.rows == "fixed":
            raise ValueError("`by` says what is resampled, so it needs `rows: resampled`")
        return self


class Dgp(Section):
    """The data-generating process: parameters, random draws, and the equations that make variables of them."""

    n: Any = None
    """The sample size as an expression, in place of an axis `n`."""
    data: DataSection | None = None
    """Real data. Without an n, a sample has as many rows."""
    groups: dict[str, Any] = {}
    """Name → the size of consecutive groups of rows: a number, or a vector that sums to n."""
    parameters: dict[str, Any] = {}
    """Numbers, vectors, matrices, or expressions of axes and other parameters."""
    draws: dict[str, DrawSection] = {}
    """Independent blocks of random variables. `e, v:` names the components of one block."""
    equations: dict[str, Any] = {}
    """Each describes one observation. Definitions may come in any order."""


class CoefficientSection(Section):
    """One coefficient of a model given by moments or an objective: its true value, start and bounds."""

    truth: Any = None
    start: Any = None
    bounds: Any = None
    """[low, high], with null for no bound; or one such pair for each component."""


class ModelSection(Section):
    """What is estimated: a linear equation with its instruments, or coefficients with moments or an objective."""

    outcome: str | None = None
    regressors: Terms = []
    """The coefficients of interest. 1 is a constant, and a vector gives a column per component."""
    controls: Terms = []
    """Exogenous regressors whose coefficients are not reported. They join the instruments."""
    instruments: Terms | None = None
    """The whole valid set, exogenous regressors included."""
    suspect: Any = []
    """Instruments, or moments, that may be invalid: a list, or a mapping of named blocks."""
    coefficients: dict[str, CoefficientSection | None] = {}
    """In place of `outcome` and `regressors`: name → its truth, start and bounds."""
    equations: dict[str, Any] = {}
    """Names for expressions of the data and the coefficients."""
    moments: Terms = []
    """Terms with mean zero."""
    objective: Any = None
    """One observation's loss, whose sum `m_estimator` minimises."""
    keep: Any = None
    """A condition for the rows to use. It may be random."""
    cluster: str | None = None
    """The group whose members are dependent."""
    hac: Any = None
    """The lags of a Bartlett kernel, or `auto`."""
    absorb: Names = []
    """Groups whose fixed effects are partialled out."""
    weights: Any = None
    """Sampling weights."""
    truth: Any = None
    """The true coefficients of the regressors: fixed, or one value for each sample."""
    focus: Any = None
    """A coefficient, or a smooth function of the coefficients. Without it the loss covers all of them."""
    loss: Any = None
    """The loss matrix over the targets, or its diagonal."""


class Limit(Section):
    """A limit experiment: a robust and an efficient estimate that are jointly normal with a known covariance."""

    parameters: dict[str, Any] = {}
    robust_cov: Any
    efficient_cov: Any
    cross_cov: Any = None
    """Cov(robust, efficient). The default is `efficient_cov`, as for an efficient estimator."""
    gap: Any
    """The mean of the efficient estimate less that of the robust one."""
    bias: Any = 0
    """The robust estimate's bias."""
    loss: Any = None
    sequence: Literal["halton", "sobol"] = "sobol"
    points: Annotated[Whole, Field(ge=2, le=2**25)] = 4096
    """Points in each scrambled repeat."""


class Step(Section):
    """One reduction of a selection: what to `take` of its values `over` some columns."""

    over: Names
    take: Literal["min", "max", "mean", "change", "crossing"]
    of: str | None = None
    """With min or max: the measure whose extreme picks the cell."""
    level: Number = 1.0
    """With crossing: the level that the value first exceeds."""


class Query(Section):
    """Which numbers of the summary an exhibit uses."""

    estimator: Names | None = None
    measure: Names | None = None
    target: Names | None = None
    where: dict[str, Any] = {}
    """Axis → a value, a list of values, or {from, to}."""
    let: "dict[str, Query]" = {}
    """Named selections for `value`."""
    value: str | None = None
    """An expression of the selections in `let` and of numeric axes."""
    values: "dict[str, Query]" = {}
    """Several selections, stacked along a new column."""
    label: str | None = "quantity"
    """The name of that column; null for none."""
    reduce: Annotated[list[Step], BeforeValidator(_listed, json_schema_input_type=list[Step] | Step)] = []

    def measures_named(self) -> set[str]:
        """The measures that this selection names, and those within it."""
        inner = (query.measures_named() for query in (*self.let.values(), *self.values.values()))
        return set(self.measure or ()).union(*inner)


class Exhibit(Query):
    """What tables and figures share: a selection, its title and note, and what goes down and across."""

    title: str = ""
    note: str = ""
    rows: Names | None = None
    columns: Names | None = None

    @property
    def placed(self) -> list[str]:
        """The names in `rows` and `columns`."""
        return [*(self.rows or ()), *(self.columns or ())]


class TableExhibit(Exhibit):
    """A table of selected results."""

    digits: Annotated[Whole, Field(ge=0, le=12)] = 3
    show_mcse: bool = True
    errors_below: bool = False
    """Put each standard error under its value."""
    bold: Literal["min", "max"] | Number | None = None
    """Among the estimators, set in bold the least value, the greatest, or that nearest to this number."""
    split: bool = True
    """Whether LaTeX that would overrun the page is split."""
    bare: bool = False
    """Write the LaTeX as one tabular, without a float, caption or note."""
    latex_label: Annotated[str, Field(pattern=r"^[A-Za-z0-9:._/-]+$")] | None = None
    """The name for LaTeX's label command, as in tab:risk."""

    @model_validator(mode="after")
    def _label_needs_caption(self) -> "TableExhibit":
        if self.bare and self.latex_label:
            raise ValueError("a `bare` table has no caption, so `latex_label` belongs in your own float")
        return self


class FigureExhibit(Exhibit):
    """A figure of selected results, in panels by `rows` and `columns`."""

    kind: Literal["lines", "nested_loop", "density", "zip", "shares", "scatter"] = "lines"
    x: str | None = None
    """The horizontal axis; for a density, `estimate` or `weight`; for a scatter, one of its two quantities."""
    curves: dict[str, Names] = {}
    """With a scatter: a name → the estimators that one line joins, in order."""
    x_label: str | None = None
    y_label: str | None = None
    size: tuple[_Inches, _Inches] | None = None
    """The width and height, in inches."""
    bands: bool = True
    """Whether to draw two Monte Carlo standard errors either side."""
    y_limits: tuple[Number, Number] | dict[str, tuple[Number, Number]] | Literal["tame", "shared"] | None = None
    """For every panel, or by the value of `rows`. `tame` leaves wild lines out of the scale; `shared` gives all panels one."""
    log_y: bool = False
    reference: Number | None = None
    """A horizontal line."""
    naive_normal: bool = False
    """With a density: add the normal laws that the standard errors imply."""

    @field_validator("y_limits", mode="before")
    @classmethod
    def _known_word(cls, limits: Any) -> Any:
        if isinstance(limits, str) and limits not in ("tame", "shared"):
            raise ValueError("must be [low, high], a mapping to such pairs, `tame` or `shared`")
        return limits


class Known(Section):
    """Some published numbers, with the evidence for what is said of them."""

    cells: Annotated[list[dict[str, Any]], BeforeValidator(_listed, json_schema_input_type=Any)]
    """Each entry maps columns of the published file to a value or a list of values."""
    evidence: Annotated[str, Field(min_length=1)]


class Published(Query):
    """A file of published numbers, and the selection of our results to compare with them."""

    file: str
    """A table with one number a row, in the column `value`."""
    replications: Annotated[Whole, Field(ge=2)]
    """The paper's own count."""
    inferred_replications: Annotated[Whole, Field(ge=2)] | None = None
    """The count that its numbers behave like, as a reading. The verdicts as printed keep the paper's own."""
    digits: Annotated[Whole, Field(ge=0, le=30)] | None = None
    """The decimals that the numbers were rounded to. By default, the most that their measure shows."""
    title: str = ""
    note: str = ""
    rename: dict[str, str] = {}
    """Column of the file → column of the selection."""
    ignore: Names = []
    columns: Names = []
    """The columns of the file that go across in the report."""
    known: list[Known] = []
    undefined: list[Known] = []
    """Numbers whose measure does not exist, such as the SD of exactly identified IV. They are inconclusive."""


class Claim(Query):
    """A statement of a paper, as a condition on one selected number."""

    claim: str
    holds: str
    """A condition on `value` and `mcse`."""
    measured: str = ""
    """What the value is, in words."""
    known: str | dict[str, str] | None = None
    """The evidence, when the claim is known not to hold: under any reading, or by reading."""


class Label(Section):
    """A label with a form of its own for LaTeX tables and for figures, which take mathematics between two $."""

    text: str | None = None
    latex: str


class Report(Section):
    """What a study measures, shows in tables and figures, and compares with a paper."""

    baseline: str | None = None
    measures: Terms = []
    confidence: Confidence = 0.95
    keep_draws: Names = []
    """Estimators whose every replication is kept, for densities and zip plots."""
    labels: dict[str, Label | str] = {}
    """How names are shown in tables and figures."""
    tables: dict[str, TableExhibit] = {}
    figures: dict[str, FigureExhibit] = {}
    published: Annotated[
        list[Published], BeforeValidator(_listed, json_schema_input_type=list[Published] | Published)
    ] = []
    claims: list[Claim] = []
    readings: dict[str, dict[str, str]] = {}
    """A reading of the paper → which estimators stand in for which. Every claim is scored under each reading."""
    as_printed: str | None = None
    """The reading that follows the paper to the letter. Numbers and claims are counted under it too."""
    headline: str | None = None
    """The main figure, which leads the study in the report. By default, the first."""
    slips: list[str] = []
    """A paper's slips of the pen, which are listed apart and not counted."""

    def named_measures(self) -> dict[str, dict[str, Any]]:
        """The entries of `measures`, each as a mapping, by its name in the summary."""
        entries = (item if isinstance(item, dict) else {"measure": item} for item in self.measures)
        return {str(entry.get("name") or entry.get("measure")): entry for entry in entries}


class Parts(Section):
    """Other studies, whose results are stacked along a new axis."""

    axis: str = "part"
    studies: Annotated[dict[str, str], Field(min_length=1)]
    """Value of the new axis → study file."""


class Config(Section):
    """A Monte Carlo study: its grid, data, model, estimators and report."""

    title: str = ""
    question: str = ""
    """What the study asks, in one sentence."""
    description: str = ""
    paper: str = ""
    """Studies with the same paper share a row of the scorecard."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    replications: Annotated[Whole, Field(ge=1, le=10**9)] = 1000
    block: Annotated[Whole, Field(ge=1, le=100_000)] | None = None
    """Replications per random stream and checkpoint: 250, or 1 in a limit experiment."""
    grid: dict[str, Any] = {}
    dgp: Dgp | None = None
    model: ModelSection | None = None
    limit: Limit | None = None
    parts: Parts | None = None
    """Makes this a report on other studies, which simulates nothing of its own."""
    estimators: dict[str, dict[str, Any]] = {}
    report: Report = Field(default_factory=Report)
    quick: dict[str, Any] = {}
    """Overrides for `sims reproduce --quick`, by dotted key."""
    regression: dict[str, Any] | None = None
    """The values of some axes that `sims check --fresh` simulates again; {} for the whole grid."""

    @property
    def block_size(self) -> int:
        return self.block or (1 if self.limit else 250)


def keys_of(model: type[BaseModel]) -> list[str]:
    """The section's keys, as a study file spells them."""
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models_in(part)]


def _keys_at(model: type[BaseModel], place: Place) -> list[str]:
    for key in place:
        if isinstance(key, str) and key in model.model_fields:
            model = (_models_in(model.model_fields[key].annotation) or [model])[0]
    return keys_of(model)


def takes_null(place: Place) -> bool:
    """Whether a study may hold null at this path of keys, as a value or as a way to leave the key out."""
    model: type[BaseModel] = Config
    keys = list(place)
    while field := model.model_fields.get(str(keys.pop(0))):
        if not keys:
            return field.default is None or _is_blank(field) or NoneType in get_args(field.annotation)
        if get_origin(field.annotation) is dict:
            keys.pop(0)  # a name of the user's own
            if not keys:
                return NoneType in get_args(get_args(field.annotation)[1])
        if not (inner := _models_in(field.annotation)):
            return False
        model = inner[0]
    return False


def validated(model: type[Model], data: Any, place: Place = ()) -> Model:
    """The model, or a DesignError for the first fault. An unknown key goes first, as it often explains a missing one."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    inner = tuple(fault["loc"])
    if fault["type"] == "extra_forbidden":
        message = f"unknown key `{inner[-1]}`. {suggest(str(inner[-1]), _keys_at(model, inner[:-1]))}"
    elif fault["type"] == "missing":
        message, inner = f"the key `{inner[-1]}` is missing; add it", inner[:-1]
    elif fault["type"] == "literal_error":
        choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        message = f"unknown value `{fault['input']}`. {suggest(str(fault['input']), choices)}"
    else:
        wanted = "must be a mapping of keys to values" if fault["type"] in ("dict_type", "model_type") else fault["msg"]
        if fault["type"] == "value_error" and isinstance(fault["input"], dict):  # about several keys
            raise DesignError(wanted.removeprefix("Value error, "), (*place, *inner))
        given = "nothing" if fault["input"] is None else f"`{str(fault['input'])[:60]}`"
        message = (
            f"{wanted.replace('Input should', 'must').removeprefix('Value error, ')}, but {given} is given; change it"
        )
    raise DesignError(message, (*place, *inner))

"""What a study's or a fit's models and estimators allow, but is probably not meant."""

from collections.abc import Callable, Iterator, Mapping

from dgp.errors import Hint, Place
from dgp.graph import Node
from estimators.numerics.linalg import Array
from sims.estimation.models.building import Models
from sims.estimation.models.model import Model

#: Gives the draws and axes of one sample.
Given = Callable[[], Mapping[Node, Array]]


def _on_model(model: Model, models: Models, given: Given) -> Iterator[tuple[Place, str]]:
    names, place = models.fitted_by(model), model.spec.place
    for term in model.left_out() if any(models.methods[name].needs.instruments for name in names) else ():
        hint = Hint(f"the regressor `{term}` looks exogenous but is not among `instruments`; add it if it is")
        yield (*place, "instruments"), hint
    if alone := model.row_rule.singletons.sum():
        hint = Hint(f"{alone:,} of the rows of {', '.join(names)} are alone in a level of an effect, and left out")
        yield (*place, "absorb"), hint
    if padded := model.padded_rows(given):
        what = f"in {padded:,} of the rows of {', '.join(names)}, a lead under `dgp` reaches no row and counts as 0"
        yield place, Hint(f"{what}. If that is not meant, leave them out with `keep`")


def model_hints(models: Models, given: Given) -> list[tuple[Place, str]]:
    """Each with its place."""
    found = [hint for model in models.used for hint in _on_model(model, models, given)]
    return found + models.estimator_set.hints()

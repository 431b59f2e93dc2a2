"""Which class holds a fitted model of each family."""

from .model import AdditiveModel
from .multinomial.model import MultinomialModel
from .survival.model import SurvivalModel


def model_class(family: str) -> type[AdditiveModel]:
    kinds: dict[str, type[AdditiveModel]] = {"cox": SurvivalModel, "multinomial": MultinomialModel}
    return kinds.get(family, AdditiveModel)

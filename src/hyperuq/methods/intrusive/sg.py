"""Plain stochastic Galerkin, which stops where a polynomial leaves the admissible set."""

from hyperuq.methods.interface import register_method
from hyperuq.methods.intrusive.expansion import Expansion
from hyperuq.methods.intrusive.filters import Filter, OptionalFilter
from hyperuq.methods.intrusive.loop import Closure, Intrusive


class Galerkin(Closure):
    def __init__(self, expansion: Expansion, chosen: Filter | None) -> None:
        super().__init__(expansion)
        self.filter, self.filtered_at = chosen, 0.0
        expansion.skip_constant_ends &= chosen is None  # a filter changes constant states too

    def close(self) -> float:
        if self.filter:
            self.filter.apply(self.expansion, self.expansion.time - self.filtered_at)
            self.filtered_at = self.expansion.time
        return self.evaluate()

    def evaluate(self) -> float:
        return super().close()


@register_method("sg")
class SG(Intrusive):
    filter: OptionalFilter = None

    def closure(self, expansion: Expansion) -> Closure:
        return Galerkin(expansion, self.filter)

"""The distributions by name."""

from typing import Any

from hyperuq.chaos.distributions import (
    Beta,
    Distribution,
    Gamma,
    Lognormal,
    Normal,
    TruncatedNormal,
    Uniform,
)
from hyperuq.chaos.joint import RandomField
from hyperuq.chaos.scipy_inputs import Scipy
from hyperuq.errors import unknown
from hyperuq.registry import normalise
from hyperuq.settings import normalised_keys

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "uniform": Uniform,
    "normal": Normal,
    "beta": Beta,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "truncated_normal": TruncatedNormal,
    "scipy": Scipy,
    "random_field": RandomField,
}


def read_distribution(given: Any) -> Distribution:
    if isinstance(given, Distribution):
        return given
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return Scipy.wrap(given)
    options = normalised_keys(given) if isinstance(given, dict) else {"distribution": given}
    if "distribution" not in options:
        raise ValueError(f"needs the key 'distribution', and has only {', '.join(options)}")
    name = normalise(options["distribution"]).replace("log_normal", "lognormal")
    if name not in DISTRIBUTIONS:
        raise ValueError(unknown("distribution", options["distribution"], DISTRIBUTIONS))
    return DISTRIBUTIONS[name].model_validate({**options, "distribution": name})

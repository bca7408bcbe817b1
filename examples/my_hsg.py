"""hSG itself, written as a closure of one's own. It reproduces the built-in method."""

import numpy as np

import hyperuq


@hyperuq.register_closure("my_hsg")
def my_hsg(model, basis, moments, *, step, margin: float = 1e-10):
    u, mean = tuple(basis.evaluate(moments).swapaxes(0, 1)), tuple(moments[..., :1].swapaxes(0, 1))
    theta = np.where(model.admissible(u), 0, model.limit(mean, u)).max(axis=-1)
    theta = np.where(theta > 0, np.minimum(theta + margin, 1), 0)
    moments[..., 1:] *= (1 - theta)[:, None, :, None]
    step.record_theta(theta)
    return basis.evaluate(moments)

"""hSG on Sod's problem with nothing but `hyperuq.core`. Prints x, and the density's statistics."""

import numpy as np

from hyperuq.core.basis import gauss_axis, jacobi, tensor_basis
from hyperuq.core.euler import Euler
from hyperuq.core.galerkin.expansion import Expansion, Setup
from hyperuq.core.galerkin.hsg import Limited
from hyperuq.core.galerkin.line import Space1D
from hyperuq.core.galerkin.loop import galerkin_steps
from hyperuq.core.grid import GHOSTS, OUTFLOW, Grid1D
from hyperuq.core.lax_friedrichs import LaxFriedrichs

order, legendre = 4, jacobi(10, 1, 1)  # for ten nodes, and xi uniform in (-1, 1)
basis = tensor_basis((gauss_axis([legendre], order),), order)
grid = Grid1D(0.0, 1.0, cells=100, left=OUTFLOW, right=OUTFLOW, cfl=0.95)
setup = Setup(Euler(gamma=1.4), LaxFriedrichs(), grid, times=np.array([0.2]))

on_left = grid.centres < 0.5 + 0.05 * basis.nodes.T  # [node, cell]
states = np.array([np.where(on_left, *pair) for pair in [(1, 0.125), (0, 0), (2.5, 0.25)]])

expansion = Expansion(setup, basis, states, Space1D)
for _ in galerkin_steps(Limited(expansion)):
    pass

density = expansion.moments[0, 0, GHOSTS:-GHOSTS]  # [cell, mode]
for x, moments in zip(grid.centres, density, strict=True):
    print(x, moments[0], np.linalg.norm(moments[1:]))

# The numerical section of a paper, with a closure of your own. It writes to results/study/.
#   make study CONFIG=examples/study.yaml
plugins: [clipped_closure.py, isothermal_gas.py]

cases:
  wave: # smooth, with a known solution
    title: Advected wave
    model: euler
    domain: [0, 1]
    boundary: periodic
    final_time: 0.5
    uncertain:
      v: {distribution: uniform, low: 0.5, high: 1.5}
    initial: {density: 2 + sin(2*pi*x), velocity: v, pressure: 1}
    scheme: muscl
  expansion: # with a jump, in a model of your own
    title: Isothermal expansion
    model: isothermal_gas
    domain: [-1, 1]
    final_time: 0.25
    uncertain:
      shift: {distribution: uniform, low: -0.1, high: 0.1}
    initial: {density: "where(x < shift, 1, 0.1)", momentum: 0}
    method: {nodes: 20}

sweep:
  methods: [hsg, clipped]
  samples: 0

sweeps:
  wave:
    orders: [2, 6]
    cells: [25, 50, 100, 200]
    references: [{name: formula, fields: {density: 2 + sin(2*pi*(x - v*t))}}]
  expansion:
    orders: [2]
    cells: [100]
    vary: {method.elements: [1, 2, 4, 8]}
    fields: [density, momentum]
    references: [{name: collocation, elements: 20, nodes: 1}]

tables:
  grid_orders:
    kind: convergence
    of: {sweep: wave, order: 6}
    over: cells
    caption: Errors and observed orders on a smooth solution.
  element_orders:
    kind: convergence
    of: {sweep: expansion}
    over: method.elements
    field: momentum
    caption: Errors and observed orders over the number of stochastic elements.

figures:
  grid_convergence:
    kind: convergence
    of: {sweep: wave, order: 6}
    width: 14 # cm
  expansion_profiles:
    kind: profiles
    of: {sweep: expansion, vary: {method.elements: 1}}

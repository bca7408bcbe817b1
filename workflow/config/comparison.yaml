# The target `comparison`. A list gives a value for each of a case's grids.
comparison:
  schemes: [lax_friedrichs, rusanov, muscl, weno]
  only_with: {weno: [hsg, hsg_elements, collocation]} # as its step is ten times as dear
  by_order: # one table and one figure of these, at first, second and fifth order
    schemes: [lax_friedrichs, muscl, weno]
    methods: [hsg, hsg_elements, collocation]
    cases: [smooth_wave, plane_source, sod, shock]
  methods:
    hsg: {name: hsg, order: [2, 4, 6, 9, 12], nodes: [6, 10, 16, 24, 32]}
    hsg_elements: {name: hsg, order: 2, nodes: 4, elements: [2, 4, 8, 16, 32]}
    hsg_lasso: {name: hsg, order: [2, 4, 6, 9, 12], nodes: [6, 10, 16, 24, 32], filter: lasso}
    hsg_exponential:
      {name: hsg, order: [2, 4, 6, 9, 12], nodes: [6, 10, 16, 24, 32], filter: exponential}
    ipm: {name: ipm, order: [2, 4, 6, 9, 12], nodes: [6, 10, 16, 24, 32]}
    sg: {name: sg, order: [2, 4, 6, 9, 12], nodes: [6, 10, 16, 24, 32]}
    splitting: {name: splitting, order: [2, 4, 6, 9, 12], nodes: [6, 10, 16, 24, 32]}
    collocation: {name: collocation, nodes: [8, 16, 32, 64, 128]}
    monte_carlo: {name: monte_carlo, samples: [32, 128, 512, 1024, 2048]}
    quasi_monte_carlo: {name: quasi_monte_carlo, samples: [16, 32, 64, 128, 256], replicates: 2}
    multilevel_monte_carlo:
      {name: multilevel_monte_carlo, tolerance: [2e-2, 1e-2, 6e-3, 4e-3, 3e-3]}
  cases:
    sod:
      cells: [50, 100, 200, 400, 800]
      reference: exact
    shock:
      cells: [50, 100, 200, 400, 800]
      reference: exact
      methods:
        multilevel_monte_carlo:
          {name: multilevel_monte_carlo, tolerance: [6e-2, 3e-2, 2e-2, 1.5e-2, 1e-2]}
    plane_source:
      cells: [50, 100, 200, 400, 800]
      reference: {name: collocation, nodes: 40, scheme: {name: muscl, cells: 6400}}
      methods:
        collocation: {name: collocation, nodes: [3, 5, 7, 10, 13]}
        multilevel_monte_carlo:
          {name: multilevel_monte_carlo, tolerance: [1e-1, 5e-2, 2e-2, 1e-2, 5e-3]}
    smooth_wave: # which nearly empties, so that a polynomial in its speed can need the limiter
      problem:
        model: euler
        domain: [0, 1]
        boundary: periodic
        final_time: 1
        uncertain: {xi: uniform}
        initial: {density: 1 + 0.99*sin(2*pi*x), velocity: 1 + 0.25*xi, pressure: 0.01}
      cells: [16, 32, 64, 128, 256]
      reference: {name: collocation, nodes: 16, scheme: {name: weno, cells: 2304}}
      methods:
        collocation: {name: collocation, nodes: [3, 4, 5, 6, 7]}
        multilevel_monte_carlo:
          {name: multilevel_monte_carlo, tolerance: [1e-1, 5e-2, 3e-2, 2e-2, 1e-2]}
    three_inputs:
      problem:
        model: euler
        domain: [0, 1]
        final_time: 0.2
        uncertain:
          position: {distribution: uniform, low: 0.45, high: 0.55}
          left_pressure: {distribution: uniform, low: 0.8, high: 1.2}
          right_density: {distribution: uniform, low: 0.1, high: 0.15}
        initial:
          density: where(x < position, 1, right_density)
          velocity: 0
          pressure: where(x < position, left_pressure, 0.1)
      cells: [50, 100, 200, 400]
      reference: {name: exact, elements: 10, nodes: 2}
      methods:
        hsg: {name: hsg, order: [1, 2, 4, 6], nodes: [3, 4, 6, 8]}
        hsg_elements: {name: hsg, order: 1, nodes: 2, elements: [2, 3, 4, 6]}
        hsg_lasso: {name: hsg, order: [1, 2, 4, 6], nodes: [3, 4, 6, 8], filter: lasso}
        hsg_exponential: {name: hsg, order: [1, 2, 4, 6], nodes: [3, 4, 6, 8], filter: exponential}
        ipm: {name: ipm, order: [1, 2, 3, 3], nodes: [3, 4, 6, 6]}
        sg: {name: sg, order: [1, 2, 4, 6], nodes: [3, 4, 6, 8]}
        splitting: {name: splitting, order: [1, 2, 3, 3], nodes: [3, 4, 6, 6]}
        collocation: {name: collocation, nodes: [3, 4, 6, 10]}

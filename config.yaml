# yaml-language-server: $schema=workflow/schemas/config.schema.json
# The study of Schlachter and Schneider (2018). docs/workflow.md explains every key.

# Each case is a problem in the format of docs/problem-format.md, and gets a sweep of its own name.
# Its method's options pass to each swept method that has them.
cases:
  plane_source:
    title: Plane source
    model: {name: m1, absorption: 0, scattering: 1}
    domain: [-0.5, 0.5]
    boundary: outflow
    final_time: 0.45
    uncertain:
      xi: {distribution: uniform, low: -1, high: 1}
    initial:
      density: maximum(1e-4, 50^2 / (8*pi*(xi + 2)^2) * exp(-0.5 * 50^2 * x^2 / (xi + 2)^2))
      flux: 0
    scheme: {name: lax_friedrichs, cells: 500, cfl: 0.95}
    method: {name: hsg, nodes: 10, limiter_resolution: 1e-5, record_theta: true}
  sod:
    title: Sod's shock tube
    model: {name: euler, gamma: 1.4}
    domain: [0, 1]
    boundary: outflow
    final_time: 0.2
    uncertain:
      xi: {distribution: uniform, low: -1, high: 1}
    initial:
      density: where(x < 0.5 + 0.05*xi, 1, 0.125)
      velocity: 0
      pressure: where(x < 0.5 + 0.05*xi, 1, 0.1)
    scheme: {name: lax_friedrichs, cells: 500, cfl: 0.95}
    method: {name: hsg, nodes: 100, wave_speed: jacobian, limiter_resolution: 1e-5, record_theta: true}
  shock:
    title: Second Riemann problem
    model: {name: euler, gamma: 1.4}
    domain: [0, 1]
    boundary: outflow
    final_time: 0.2
    uncertain:
      xi: {distribution: uniform, low: -1, high: 1}
    initial:
      density: where(x < 0.5 + 0.07*xi, 1, 0.125)
      velocity: 0
      pressure: where(x < 0.5 + 0.07*xi, 0.1, 1)
    scheme: {name: lax_friedrichs, cells: 500, cfl: 0.95}
    method: {name: hsg, nodes: 100, wave_speed: jacobian, limiter_resolution: 1e-5, record_theta: true}

# What is done with every case.
sweep:
  methods: [hsg, ipm, splitting]
  orders: [1, 2, 3, 4, 5, 6, 7, 8, 9] # one that the case's nodes cannot carry gets more
  cells: [100, 200, 500]
  references: [collocation] # free of sampling noise; Monte Carlo is added to them
  samples: 100000 # 0 for no Monte Carlo
  chunk: 25000 # samples in one job; aim at 10 to 60 seconds
  seed: 0

# Where a sweep differs from that, and further sweeps.
sweeps:
  plane_source:
    references:
      - {name: collocation, nodes: 40}
      - {name: collocation, nodes: 40, scheme: {name: muscl, cells: 4000}, label: converged}
  # On a grid, the solution jumps whenever the interface passes a cell's centre. These elements
  # end at those values of xi, which makes the quadrature exact on all three grids.
  sod:
    references: [{name: collocation, elements: 200, nodes: 1}, exact]
  shock:
    references: [{name: collocation, elements: 280, nodes: 1}, exact]
  plane_source_fine:
    case: plane_source
    set: {final_time: 0.08, method.record_theta: false}
    methods: [hsg, ipm]
    orders: [0, 1, 2, 3, 4, 5, 6, 7]
    cells: [10000]
    references: [{name: collocation, nodes: 40}]
    chunk: 2500

figures:
  figure_1:
    kind: profiles
    of: {sweep: plane_source, order: 2, cells: 200}
    caption: >-
      Plane source at a low order. hSG and IPM already follow Monte Carlo in the mean and in the
      standard deviation. Splitting smears both.
  figure_2:
    kind: profiles
    of: {sweep: plane_source, order: 9, cells: 500}
    caption: Plane source at a high order. hSG and IPM now lie on the Monte Carlo curves.
  figure_3:
    kind: theta
    of: [{sweep: plane_source, order: 2, cells: 500}, {sweep: plane_source, order: 5, cells: 500}]
    caption: >-
      Where hSG limits the plane source. It does so along the fronts, and less at K = 5. The first
      step is left out, as its θ is far larger.
  figure_4:
    kind: errors
    of: {sweep: plane_source_fine}
    reference: monte_carlo
    caption: Errors against Monte Carlo. They level off at about its own standard error.
  figure_4_sampling_free:
    kind: errors
    of: {sweep: plane_source_fine}
    caption: The same runs against collocation. Their errors go on falling, far below the noise.
  figure_5:
    kind: profiles
    of: {sweep: sod, order: 2, cells: 500}
    zoom: [[0.6, 0.9], [0.68, 0.92]] # in the mean, and in the standard deviation
    caption: >-
      Sod's shock tube. hSG and IPM turn the shock's ramp into steps. Splitting smears
      the mean, and its standard deviation oscillates.
  figure_6:
    kind: profiles
    of: {sweep: shock, order: 9, cells: 500}
    without: splitting
    caption: The second Riemann problem. IPM follows Monte Carlo, and hSG overshoots the peak.
  figure_7:
    kind: theta
    of: [{sweep: sod, order: 2, cells: 500}, {sweep: shock, order: 2, cells: 500}]
    caption: >-
      Where hSG limits the Euler cases. It does so only beside the shock. The first step is left
      out, as its θ is far larger.

# `published` is the number of the paper's table that the scorecard compares this one with.
tables:
  table_1:
    kind: limiter
    of: {sweep: plane_source, cells: 500}
    published: 1
    caption: Limiter usage for the plane source. It falls with the order.
  table_2:
    kind: errors
    of: {sweep: plane_source_fine, cells: 10000}
    reference: monte_carlo
    decimals: 4 # as in the paper
    caption: Errors against Monte Carlo, as in the paper. From K = 4 on they are its noise.
  table_2_sampling_free:
    kind: errors
    of: {sweep: plane_source_fine, cells: 10000}
    published: 2
    caption: Errors against collocation. IPM is the more accurate at each order.
  table_3:
    kind: limiter
    of: [{sweep: sod, cells: 500}, {sweep: shock, cells: 500}]
    published: 3
    caption: Limiter usage for the Euler cases. θ is large only in the first step.
  observed_orders:
    kind: convergence
    of: [{sweep: sod, order: 2}, {sweep: shock, order: 2}]
    over: cells
    reference: exact
    optional: true # for a config that is laid over this one, and has other references
    caption: >-
      Errors against the exact solution, and their observed orders over the grid. Towards the finest
      grid all are below 0.6, as Lax-Friedrichs smears the jumps and the error of the expansion stays.

claims:
  sweeps: [plane_source, sod, shock]
  plateau: plane_source_fine

# Further studies, each a target of its own name. They are planned only when asked for.
comparison: workflow/config/comparison.yaml
error_estimates: workflow/config/error_estimates.yaml
two_dimensions: workflow/config/two_dimensions.yaml
positive_closure: workflow/config/positive_closure.yaml

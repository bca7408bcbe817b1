# The target `two_dimensions`. Its keys mean what they do at the top of config.yaml.
two_dimensions:
  cases:
    quadrants: # configuration 3 of Lax and Liu, with the corner as uncertain as the interface of sod
      model: euler
      domain: &square {x: [0, 1], y: [0, 1]}
      final_time: 0.3
      uncertain:
        corner: {distribution: uniform, low: 0.45, high: 0.55}
      initial:
        density: where(x < corner, where(y < corner, 0.138, 0.5323), where(y < corner, 0.5323, 1.5))
        velocity_x: where(x < corner, 1.206, 0)
        velocity_y: where(y < corner, 1.206, 0)
        pressure: where(x < corner, where(y < corner, 0.029, 0.3), where(y < corner, 0.3, 1.5))
      scheme: rusanov
      method: {name: hsg, record_theta: true}
    lattice: # of Brunner and Holloway, with all cross sections uncertain by one factor
      model:
        name: m1
        absorption: >-
          where(1 < x < 6 and 1 < y < 6 and (floor(x) + floor(y)) % 2 == 0
          and not (3 < x < 4 and y > 3), 10*opacity, 0)
        scattering: >-
          where(1 < x < 6 and 1 < y < 6 and (floor(x) + floor(y)) % 2 == 0
          and not (3 < x < 4 and y > 3), 0, opacity)
        emission: where(3 < x < 4 and 3 < y < 4, 1, 0)
      domain: {x: [0, 7], y: [0, 7]}
      final_time: 3.2
      uncertain:
        opacity: {distribution: uniform, low: 0.5, high: 1.5}
      initial: {density: 1e-10, flux_x: 0, flux_y: 0}
      scheme: rusanov
      method: {name: hsg, record_theta: true}
    kelvin_helmholtz: # as in Alsvinn: each interface has ten waves of random height and phase
      model: euler
      domain: *square
      boundary: periodic
      final_time: 2
      uncertain: {
        a1: &u {distribution: uniform, low: 0, high: 1},
        a2: *u, a3: *u, a4: *u, a5: *u, a6: *u, a7: *u, a8: *u, a9: *u, a10: *u,
        b1: *u, b2: *u, b3: *u, b4: *u, b5: *u, b6: *u, b7: *u, b8: *u, b9: *u, b10: *u,
        c1: *u, c2: *u, c3: *u, c4: *u, c5: *u, c6: *u, c7: *u, c8: *u, c9: *u, c10: *u,
        d1: *u, d2: *u, d3: *u, d4: *u, d5: *u, d6: *u, d7: *u, d8: *u, d9: *u, d10: *u}
      initial:
        density: >-
          where(0.25 + 0.1*(a1*cos(2*pi*(x + b1)) + a2*cos(4*pi*(x + b2)) + a3*cos(6*pi*(x + b3))
          + a4*cos(8*pi*(x + b4)) + a5*cos(10*pi*(x + b5)) + a6*cos(12*pi*(x + b6))
          + a7*cos(14*pi*(x + b7)) + a8*cos(16*pi*(x + b8)) + a9*cos(18*pi*(x + b9))
          + a10*cos(20*pi*(x + b10))) / (a1 + a2 + a3 + a4 + a5 + a6 + a7 + a8 + a9 + a10)
          < y < 0.75 + 0.1*(c1*cos(2*pi*(x + d1)) + c2*cos(4*pi*(x + d2)) + c3*cos(6*pi*(x + d3))
          + c4*cos(8*pi*(x + d4)) + c5*cos(10*pi*(x + d5)) + c6*cos(12*pi*(x + d6))
          + c7*cos(14*pi*(x + d7)) + c8*cos(16*pi*(x + d8)) + c9*cos(18*pi*(x + d9))
          + c10*cos(20*pi*(x + d10))) / (c1 + c2 + c3 + c4 + c5 + c6 + c7 + c8 + c9 + c10),
          2, 1)
        velocity_x: >-
          where(0.25 + 0.1*(a1*cos(2*pi*(x + b1)) + a2*cos(4*pi*(x + b2)) + a3*cos(6*pi*(x + b3))
          + a4*cos(8*pi*(x + b4)) + a5*cos(10*pi*(x + b5)) + a6*cos(12*pi*(x + b6))
          + a7*cos(14*pi*(x + b7)) + a8*cos(16*pi*(x + b8)) + a9*cos(18*pi*(x + b9))
          + a10*cos(20*pi*(x + b10))) / (a1 + a2 + a3 + a4 + a5 + a6 + a7 + a8 + a9 + a10)
          < y < 0.75 + 0.1*(c1*cos(2*pi*(x + d1)) + c2*cos(4*pi*(x + d2)) + c3*cos(6*pi*(x + d3))
          + c4*cos(8*pi*(x + d4)) + c5*cos(10*pi*(x + d5)) + c6*cos(12*pi*(x + d6))
          + c7*cos(14*pi*(x + d7)) + c8*cos(16*pi*(x + d8)) + c9*cos(18*pi*(x + d9))
          + c10*cos(20*pi*(x + d10))) / (c1 + c2 + c3 + c4 + c5 + c6 + c7 + c8 + c9 + c10),
          -0.5, 0.5)
        velocity_y: 0
        pressure: 2.5
      scheme: {name: muscl, initial_data: points}
  sweep:
    # In the column of an order, collocation has the nodes that the intrusive methods have there.
    methods: [hsg, ipm, sg, &same_nodes {name: collocation, nodes: [4, 6, 10, 18]}]
    orders: [1, 2, 4, 8]
    cauchy: true # each run is also measured against the same on the next grid
    samples: 0
    chunk: 32
    threads: 1 # or the CPU times would include the threads' waits for each other
  # Rusanov's scheme shows the stochastic error alone. MUSCL cannot, as it falls back to first
  # order in more cells under an intrusive method than in a sample. It shows the whole error.
  sweeps:
    quadrants:
      cells: [40, 80, 160]
      # As for sod, these elements make the quadrature exact on all three grids.
      references: [{name: collocation, elements: 32, nodes: 1, label: many_nodes}]
    lattice:
      cells: [35, 70, 140] # multiples of 7, so that no cell straddles a block's edge
      references: [{name: collocation, nodes: 24, label: many_nodes}]
    quadrants_muscl:
      case: quadrants
      set: {scheme.name: muscl}
      methods: [hsg, *same_nodes]
      cells: [32, 64, 128]
      cauchy: false
      references: [{name: collocation, nodes: 2, elements: 12, scheme: {cells: 384}, label: finer_grid}]
    lattice_muscl:
      case: lattice
      set: {scheme.name: muscl}
      methods: [hsg, *same_nodes]
      cells: [35, 70, 140]
      cauchy: false
      references: [{name: collocation, nodes: 8, scheme: {cells: 420}, label: finer_grid}]
    kelvin_helmholtz:
      methods:
        - {name: monte_carlo, samples: 1, label: one_sample}
        - {name: monte_carlo, samples: 16, label: 16_samples}
        - {name: monte_carlo, samples: 128, label: 128_samples}
      cells: [16, 32, 64, 128]
      references: []
  figures:
    stochastic_error_2d:
      kind: cost
      of: [{sweep: quadrants}, {sweep: lattice}]
      caption: The stochastic error against CPU time, with Rusanov's scheme. Each line runs over the orders.
    whole_error_2d:
      kind: cost
      of: [{sweep: quadrants_muscl}, {sweep: lattice_muscl}]
      every_grid: true
      caption: The whole error against CPU time, with MUSCL. Each line runs over the orders, on one grid.
    theta_2d:
      kind: theta
      of: [{sweep: quadrants_muscl, order: 4}, {sweep: lattice_muscl, order: 4}]
      caption: Where hSG limits in two dimensions, with MUSCL.
    kelvin_helmholtz_grids:
      kind: profiles
      of: {sweep: kelvin_helmholtz}
      every_grid: true
      without: 16_samples
      caption: One sample, and the statistics of many, as the grid is refined.
  tables:
    errors_2d:
      kind: errors
      of: [{sweep: quadrants}, {sweep: lattice}]
      every_grid: true
      caption: The stochastic error with Rusanov's scheme. Collocation has 2K + 2 nodes, as the others do.
    limiter_2d:
      kind: limiter
      of: &all [{sweep: quadrants}, {sweep: lattice}, {sweep: quadrants_muscl}, {sweep: lattice_muscl}]
      every_grid: true
      caption: Limiter usage in two dimensions.
    costs_2d:
      kind: cost
      of: *all
      every_grid: true
      caption: What each run costs, without compiling, and its error. Collocation has 2K + 2 nodes.
    kelvin_helmholtz_differences:
      kind: errors
      of: {sweep: kelvin_helmholtz}
      every_grid: true
      caption: >-
        The change from each grid to the next, of one sample and of the statistics of many.
        Theirs levels off at about the sampling noise, which is in the sweep's own table.

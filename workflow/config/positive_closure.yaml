# The target `positive_closure`: the paper's last open question, on its three cases.
# Its keys mean what they do at the top of config.yaml.
positive_closure:
  cases:
    positive_plane_source:
      title: Plane source
      model: {name: m1, absorption: 0, scattering: 1}
      domain: [-0.5, 0.5]
      final_time: 0.08
      uncertain: &xi
        xi: {distribution: uniform, low: -1, high: 1}
      initial:
        density: maximum(1e-4, 50^2 / (8*pi*(xi + 2)^2) * exp(-0.5 * 50^2 * x^2 / (xi + 2)^2))
        flux: 0
      method: {nodes: 20}
    positive_sod:
      title: Sod's shock tube
      model: euler
      domain: [0, 1]
      final_time: 0.2
      uncertain: *xi
      initial:
        density: where(x < 0.5 + 0.05*xi, 1, 0.125)
        velocity: 0
        pressure: where(x < 0.5 + 0.05*xi, 1, 0.1)
      method: {nodes: 100}
    positive_shock: &shock
      title: Second Riemann problem
      model: euler
      domain: [0, 1]
      final_time: 0.2
      uncertain: *xi
      initial:
        density: where(x < 0.5 + 0.07*xi, 1, 0.125)
        velocity: 0
        pressure: where(x < 0.5 + 0.07*xi, 0.1, 1)
      method: {nodes: 100}
    positive_shock_muscl: # where hSG's error stalls
      <<: *shock
      title: Second Riemann problem, MUSCL
      domain: [-0.3, 1.1] # so that no wave leaves
      scheme: muscl
      method: {nodes: 24}
  sweep:
    methods: [hsg, positive, ipm]
    orders: [1, 2, 3, 5, 7, 9]
    cells: [500]
    samples: 0
    threads: 1 # or the CPU times would include the threads' waits for each other
  # Collocation on the same grid leaves only the error of the closure.
  sweeps:
    positive_plane_source: {references: [{name: collocation, nodes: 40}]}
    positive_sod: {references: [{name: collocation, nodes: 100}]}
    positive_shock: {references: [{name: collocation, nodes: 100}]}
    positive_shock_muscl: {cells: [280], references: [exact]}
  figures:
    positive_errors:
      kind: convergence
      over: order
      of: &all
        - {sweep: positive_plane_source}
        - {sweep: positive_sod}
        - {sweep: positive_shock}
        - {sweep: positive_shock_muscl}
      caption: The errors of hSG, the positive closure and IPM over the order K.
  tables:
    positive_costs:
      kind: closures
      of: *all
      caption: >-
        hSG, the positive closure and IPM: their errors, their cost, and how often each changes a
        cell's polynomial. The positive closure limits only where no admissible states have the moments.

# The study at small sizes. It changes only these keys of config.yaml.
results: results/quick

sweep:
  orders: [1, 2]
  cells: [100, 200, 500]
  samples: 1000

sweeps:
  plane_source:
    references: [{name: collocation, nodes: 40}]
  plane_source_fine:
    orders: [1, 4, 7]
    cells: [500]

comparison:
  cases:
    sod: {cells: [50, 100]}
    shock: null
    plane_source: null
    smooth_wave: null
    three_inputs: null

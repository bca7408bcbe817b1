# How far does a long wave run up a beach, and when does it reach the pier? The beach is made up.
accuracy: {run_up: 0.01, crest: 0.002}
model: {name: shallow_water, bed: "maximum(-1, (x - 20)/8)", manning: n}
domain: [0, 25]
final_time: 7
uncertain:
  height: {distribution: lognormal, mu: -3, sigma: 0.2}
  n: {distribution: uniform, low: 0.01, high: 0.04}
initial:
  surface: height * exp(-((x - 7)/2.5)^2)
  velocity: sqrt(9.81) * height * exp(-((x - 7)/2.5)^2)
gauges: {pier: 17}
quantities:
  crest: {of: surface, at: pier, over_time: max}
  arrival: {of: surface > 0.01, at: pier, over_time: first}
  run_up: {of: bed, where: depth > 0.005, over_time: max, over_space: max}
exceedance: {run_up: 0.2}
sobol: true

# Rain of 50 mm an hour falls for half an hour on a plane 100 m long, with a slope of 1 in 100.
# The outflow rises to the rain times the length, and falls again.
accuracy: {outflow: 5e-6}
model:
  name: shallow_water
  bed: -0.01 * x
  manning: n
  rain: where(t < 1800, 50 / 3.6e6, 0)
domain: [0, 100]
boundary: {left: reflecting}
final_time: 3600
uncertain:
  n: {distribution: uniform, low: 0.02, high: 0.04}
initial: {depth: 0, velocity: 0}
gauges: {middle: 50, outlet: 100}
quantities:
  outflow: {of: discharge, at: outlet, over_time: max}
  half_way: {of: discharge > 50 * 50 / 3.6e6, at: outlet, over_time: first}

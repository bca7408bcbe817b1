# Which matters more for the flood: the reservoir's level, or the river's?
#   hyperuq run examples/dam_break.yaml
# The answer is in depth_sobol_first and depth_sobol_total.
accuracy: 0.05
model: {name: shallow_water, gravity: 9.81}
domain: [0, 100]
boundary: {left: reflecting, right: outflow}
final_time: 6
output_times: [2, 4]
uncertain:
  reservoir: {distribution: truncated_normal, mean: 4, std: 0.2, low: 3, high: 5}
  river: {distribution: beta, alpha: 2, beta: 3, low: 0.5, high: 1.5}
initial:
  depth: where(x < 50, reservoir, river)
  velocity: 0
quantiles: [0.05, 0.95]
sobol: true

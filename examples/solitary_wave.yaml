# A solitary wave runs up a beach of slope 1 in 19.85, from water 1 m deep. By Synolakis's law
# (J. Fluid Mech. 185, 1987) it reaches 2.831 sqrt(19.85) H^(5/4). The toe is at x = 0.
accuracy: {run_up: 0.002}
model: {name: shallow_water, bed: "maximum(x, 0)/19.85 - 1"}
domain: [-60, 25]
final_time: 24
uncertain:
  H: {distribution: uniform, low: 0.0165, high: 0.0205}
initial:
  surface: H / cosh(sqrt(3*H/4) * x + log(sqrt(20) + sqrt(19)))^2
  velocity: sqrt(9.81) * H / cosh(sqrt(3*H/4) * x + log(sqrt(20) + sqrt(19)))^2
quantities:
  run_up: {of: surface, where: depth > 1e-4, over_time: max, over_space: max}

# A flood in one half of a made-up valley. The river is 2 m deep, and its bank is at y = 96. On the
# floodplain beyond it runs a levee of the given height. two_designs.py compares two heights.
accuracy: 0.1
model:
  name: shallow_water
  bed: 0.001 * (2000 - x) + 2 * minimum(1, (y/96)**2) + height * exp(-((y - 128)/32)**2)
  manning: n
domain: {x: [0, 2000], y: [0, 400]}
scheme: {name: muscl, cells: [40, 48]}
final_time: 3600
uncertain:
  n: {distribution: uniform, low: 0.025, high: 0.04}
  peak: {distribution: lognormal, mu: 6, sigma: 0.15} # in m³/s, above the base flow
  height: 2.5 # a number fixes an input
inflows:
  river: {flow: 30 + peak * exp(-((t - 1800)/700)**2), where: x < 200 and y < 60}
boundary: {left: reflecting, right: outflow, bottom: reflecting, top: reflecting}
initial:
  surface: 0.001 * (2000 - x) + 1
  velocity_x: 0.8
  velocity_y: 0
gauges: {bridge: [1000, 16]}
quantities:
  crest: {of: surface, at: bridge, over_time: max}

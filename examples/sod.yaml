# Sod's shock tube with an uncertain interface.
accuracy: 0.02 # hyperuq chooses the scheme, the grid and the method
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

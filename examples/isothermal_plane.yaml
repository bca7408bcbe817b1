# A dense bubble of uncertain height bursts in an atmosphere at rest.
accuracy: 0.3
plugins: [isothermal_plane.py]
model: {name: isothermal_plane, gravity: 1}
domain: {x: [-1.5, 1.5], y: [0, 2]}
boundary: reflecting
final_time: 0.7
uncertain:
  height: {distribution: uniform, low: 0.65, high: 0.75}
initial:
  density: exp(-y) + 3*exp(-(x^2 + (y - height)^2) / 0.2^2)
  momentum_x: 0
  momentum_y: 0

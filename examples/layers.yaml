# A pulse of stress meets a layer of uncertain stiffness. A part of it comes back.
accuracy: 0.02
plugins: media.py
model: {name: elasticity, modulus: "where(x < 0, 1, stiffness)"}
domain: [-1, 1]
final_time: 0.8
uncertain:
  stiffness: {distribution: uniform, low: 2, high: 4}
initial:
  stress: exp(-(10*(x + 0.5))^2)
  velocity: -exp(-(10*(x + 0.5))^2)
scheme: {cells: 400, limiter: mc}

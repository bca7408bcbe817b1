# A blast of uncertain strength between walls. Where may the pressure ever exceed 1?
accuracy: 0.3
model: euler
domain: {x: [0, 1.5], y: [0, 1]}
boundary: reflecting
final_time: 0.3
uncertain:
  charge: {distribution: lognormal, sigma: 0.15}
initial:
  density: 1
  velocity_x: 0
  velocity_y: 0
  pressure: where((x - 0.55)^2 + (y - 0.35)^2 < 0.1^2, 10*charge, 0.1)
peaks: [pressure]
exceedance: {pressure: 1}

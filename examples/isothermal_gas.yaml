accuracy: 0.03
plugins: [isothermal_gas.py] # relative to this file
model: {name: isothermal_gas, sound_speed: 0.5}
domain: [-1, 1]
final_time: 0.4
uncertain:
  shift: {distribution: uniform, low: -0.1, high: 0.1}
initial:
  density: where(x < shift, 1, 0.05)
  momentum: 0

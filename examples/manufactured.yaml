# The source that makes 2 + a sin(2 pi (x - 2 t)) a solution, for a test of the order of accuracy.
accuracy: 0.02
plugins: media.py
model: {name: advection, speed: 1, supply: "-2*pi*a*cos(2*pi*(x - 2*t))"}
domain: [0, 1]
boundary: periodic
final_time: 0.4
uncertain:
  a: {distribution: uniform, low: 0.5, high: 1}
initial: {u: 2 + a*sin(2*pi*x)}
scheme: {name: weno, cells: 80}
method: {name: collocation, nodes: 2}

# Mach 3 over a step in a wind tunnel (Woodward and Colella, J. Comput. Phys. 54, 1984), with an
# uncertain Mach number. For hSG, add --set method=hsg --set method.order=3.
accuracy: {density: 0.2}
model: euler
domain: {x: [0, 3], y: [0, 1]}
walls: x > 0.6 and y < 0.2
boundary:
  left: {density: 1.4, velocity_x: mach, velocity_y: 0, pressure: 1}
  bottom: reflecting
  top: reflecting
final_time: 4
uncertain:
  mach: {distribution: uniform, low: 2.9, high: 3.1}
initial: {density: 1.4, velocity_x: mach, velocity_y: 0, pressure: 1}
scheme: {cells: 240}
method: {name: collocation, nodes: 8, elements: 1}

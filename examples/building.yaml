# A dam break against a building, with an uncertain roughness: the flume of Soares-Frazão and Zech
# (J. Hydraul. Res. 45, extra issue, 2007, 27-36). Their measurements are the file
# building_gauges_h.txt in KratosMultiphysics/Examples on GitHub.
accuracy: 0.1 # which the grid and nodes below do not reach for the deviations; the run says so
model:
  name: shallow_water
  manning: n
  # The dam and the building, which is 0.8 by 0.4 and turned by 64 degrees, are a bed 1 m high.
  bed: >
    where((-0.8 < x < 0 and abs(y) > 0.5)
          or (0 < 0.4384*(x - 3.44) + 0.8988*(y + 0.05) < 0.8
              and 0 < 0.8988*(x - 3.44) - 0.4384*(y + 0.05) < 0.4),
          1, 0.155 * maximum(0, abs(y) - 1.46) / 0.34)
domain: {x: [-7.55, 28.25], y: [-1.8, 1.8]}
boundary: reflecting
final_time: 30
output_times: [1, 2, 3, 5, 8, 12, 20]
scheme: {cells: [358, 36]}
method: {name: collocation, nodes: 4, elements: 1}
uncertain:
  n: {distribution: uniform, low: 0.007, high: 0.013}
initial:
  surface: where(x < 0, 0.4, 0.02)
  velocity_x: 0
  velocity_y: 0
gauges:
  G1: [2.65, 1.15]
  G2: [2.65, -0.6]
  G3: [4, 1.15]
  G4: [4, -0.8]
  G5: [5.2, 0.3]
  G6: [-1.87, 1.1]
gauge_interval: 0.1

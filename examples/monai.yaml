# The tsunami of 1993 in the Monai valley, in a tank at 1:400. Data: the Central Research Institute
# for Electric Power Industry, Japan; docs/sites.md says where to get the folder `monai`.
accuracy: {run_up: 0.02}
model: {name: shallow_water, bed: "terrain(x, y)", manning: 0.0025}
data:
  terrain: monai/Benchmark_2_Bathymetry.zip
  wave: monai/Benchmark_2_input.txt
domain: terrain
boundary:
  left: {incoming: gain * wave(t)}
  right: reflecting
  bottom: reflecting
  top: reflecting
final_time: 22.5
output_times: [15, 16, 17, 18]
uncertain:
  gain: {distribution: uniform, low: 0.95, high: 1.05}
initial: {surface: 0, velocity_x: 0, velocity_y: 0}
scheme: {cells: 392}
method: {name: collocation, nodes: 3, elements: 1}
gauges:
  ch5: [4.521, 1.196]
  ch7: [4.521, 1.696]
  ch9: [4.521, 2.196]
gauge_interval: 0.05
quantities:
  run_up:
    of: bed
    where: depth > 0.001 and x > 4.9 and 1.7 < y < 2.2
    over_time: max
    over_space: max

# A dam break over a triangular sill, as in the CADAM project's flume, with an uncertain roughness.
# Ersing, Goldberg and Winters (J. Comput. Phys. 527, 2025, 113802) digitised the measurements; they
# are in patrickersing/paper-2024-es_hydrostatic_reconstruction on GitHub.
#   hyperuq run examples/sill.yaml
#   hyperuq plot sill.nc --measured G4=G4_Experimental.csv --measured G10=G10_Experimental.csv
accuracy: 0.09
scheme: {cells: 380}
model:
  name: shallow_water
  bed: 0.4 * maximum(0, 1 - abs(x - 28.5)/3)
  manning: n
domain: [0, 38]
boundary: reflecting
final_time: 40
uncertain:
  n: {distribution: uniform, low: 0.007, high: 0.018}
initial:
  surface: where(x < 15.5, 0.75, where(x > 28.5, 0.15, 0))
  velocity: 0
gauges: {G4: 19.5, G10: 25.5, G13: 28.5, G20: 35.5}
gauge_interval: 0.1

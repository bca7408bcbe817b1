# How high does the flood get at the bridge? The survey and the hydrograph are made up.
accuracy: 0.05
model: {name: shallow_water, bed: survey(x), manning: n}
data: {survey: river_bed.csv, hydrograph: river_inflow.csv}
domain: [0, 5000]
final_time: 10800
uncertain:
  n: {distribution: uniform, low: 0.025, high: 0.045}
  gain: {distribution: lognormal, sigma: 0.1}
boundary:
  left: {discharge: gain * hydrograph(t)}
  right: {depth: 2}
initial: {depth: 1.5, discharge: 1.5}
gauges: {bridge: 2500}
peaks: [depth]
exceedance: {depth: [3, 3.5]}
sobol: true

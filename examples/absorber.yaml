# Light from a glowing layer passes a slab whose absorption is a random field.
accuracy: 0.05
model:
  name: m1
  emission: where(x < 0.2, 1, 0)
  absorption: where(0.4 < x < 0.6, 5*exp(texture), 0)
  scattering: 1
domain: [0, 1]
boundary: {left: reflecting, right: outflow}
final_time: 1.5
uncertain:
  texture: {distribution: random_field, covariance: gaussian, length: 0.15, std: 0.4, terms: 8}
initial: {density: 1e-4, flux: 0}
gauges: {behind: 0.8}

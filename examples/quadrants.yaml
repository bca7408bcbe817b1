# Four gases meet (configuration 3 of Lax and Liu). The lower left one has an uncertain density.
accuracy: 0.25
model: euler
domain: {x: [0, 1], y: [0, 1]}
final_time: 0.3
scheme: {cells: 200}
uncertain:
  thin: {distribution: uniform, low: 0.11, high: 0.166}
initial:
  density: where(x > 0.5 and y > 0.5, 1.5, where(x < 0.5 and y < 0.5, thin, 0.5323))
  velocity_x: where(x < 0.5, 1.206, 0)
  velocity_y: where(y < 0.5, 1.206, 0)
  pressure: where(x > 0.5 and y > 0.5, 1.5, where(x < 0.5 and y < 0.5, 0.029, 0.3))

# Brunner and Holloway's lattice: a source amid eleven absorbing blocks, of uncertain opacity.
# The blocks are the dark squares of a chessboard, but for the centre and the one above it.
accuracy: 0.25
model:
  name: m1
  emission: where(3 < x < 4 and 3 < y < 4, 1, 0)
  absorption: >
    where(1 < x < 6 and 1 < y < 6 and (floor(x) + floor(y)) % 2 == 0
          and not (3 < x < 4 and y > 3), opacity, 0)
  scattering: >
    where(1 < x < 6 and 1 < y < 6 and (floor(x) + floor(y)) % 2 == 0
          and not (3 < x < 4 and y > 3), 0, 1)
domain: {x: [0, 7], y: [0, 7]}
final_time: 3.2
scheme: {cells: 210}
uncertain:
  opacity: {distribution: uniform, low: 5, high: 15}
initial: {density: 1e-7, flux_x: 0, flux_y: 0}

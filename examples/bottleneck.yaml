# A queue grows before a stretch of road with an uncertain speed limit.
accuracy: 0.02
plugins: media.py
model: {name: traffic, speed_limit: "where(x < 0, 1, k)"}
domain: [-1, 1]
final_time: 1
uncertain:
  k: {distribution: uniform, low: 0.3, high: 0.7}
initial: {density: 0.5}

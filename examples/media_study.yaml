# Observed orders for fluxes that vary, and for a manufactured solution, against exact solutions.
#   make study CONFIG=examples/media_study.yaml
plugins: media.py

cases:
  smooth_medium: # the flux keeps its value along the characteristics
    title: Smooth medium
    model: {name: advection, speed: "1/(1 + 0.5*cos(2*pi*x))"}
    domain: [0, 1]
    boundary: periodic
    final_time: 0.5
    uncertain: {a: {distribution: uniform, low: 0.2, high: 0.8}}
    initial: {u: "(1 + 0.5*cos(2*pi*x)) * (1 + a*sin(2*pi*x + sin(2*pi*x)/2))"}
    scheme: {name: muscl, limiter: mc}
  layers:
    title: Two layers
    model: {name: elasticity, modulus: "where(x < 0, 1, c^2)"}
    domain: [-1, 1]
    final_time: 0.8
    uncertain: {c: {distribution: uniform, low: 1.5, high: 2}}
    initial: {stress: "exp(-(10*(x + 0.5))^2)", velocity: "-exp(-(10*(x + 0.5))^2)"}
    scheme: {name: muscl, limiter: mc}
  bottleneck:
    title: Bottleneck
    model: {name: traffic, speed_limit: "where(x < 0, 1, k)"}
    domain: [-1, 1]
    final_time: 1
    uncertain: {k: {distribution: uniform, low: 0.3, high: 0.7}}
    initial: {density: 0.5}
    scheme: muscl
  manufactured:
    title: Manufactured solution
    model: {name: advection, supply: "-2*pi*a*cos(2*pi*(x - 2*t))"}
    domain: [0, 1]
    boundary: periodic
    final_time: 0.4
    uncertain: {a: {distribution: uniform, low: 0.5, high: 1}}
    initial: {u: 2 + a*sin(2*pi*x)}
    scheme: weno

sweep:
  methods: [{name: collocation, nodes: 8}]
  cells: [100, 200, 400, 800]
  samples: 0

sweeps:
  smooth_medium:
    references:
      - name: formula
        fields: {u: "(1 + 0.5*cos(2*pi*x)) * (1 + a*sin(2*pi*(x - t) + sin(2*pi*x)/2))"}
  layers:
    fields: [stress]
    references:
      - name: formula
        fields:
          stress: >-
            where(x < 0, (c - 1)/(c + 1) * exp(-(10*(x + t - 0.5))^2),
            2*c/(c + 1) * exp(-(10*(x/c - t + 0.5))^2))
  bottleneck:
    methods: [{name: collocation, elements: 100, nodes: 2}] # as k moves a shock
    references:
      - name: formula
        elements: 400
        fields: {density: "where(-t*sqrt(1 - k)/2 < x < 0, (1 + sqrt(1 - k))/2, 0.5)"}
  manufactured:
    references: [{name: formula, fields: {u: 2 + a*sin(2*pi*(x - 2*t))}}]

tables:
  media_orders:
    kind: convergence
    of: [{sweep: smooth_medium}, {sweep: layers}, {sweep: bottleneck}]
    caption: Errors and observed orders of MUSCL, for fluxes that vary in space.
  manufactured_orders:
    kind: convergence
    of: {sweep: manufactured}
    caption: Errors and observed orders of WENO, with a source that varies in space and time.

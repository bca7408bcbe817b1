# The target `error_estimates`: every method and scheme on a case that names none, and a search for each request.
# The constants were chosen on the first 48 cases. The 20 that are `held_out` were written afterwards.
error_estimates:
  schemes: [lax_friedrichs, rusanov, muscl, weno]
  methods:
    hsg: hsg
    hsg_elements: {name: hsg, order: 2, elements: 4}
    sg: sg
    ipm: ipm
    splitting: splitting
    collocation: collocation
    monte_carlo: {name: monte_carlo, samples: 200}
    quasi_monte_carlo: {name: quasi_monte_carlo, samples: 128}
    multilevel_monte_carlo: {name: multilevel_monte_carlo, tolerance: 5e-3}
  requests: [0.1, 0.03, 0.01]
  cases:
    sod:
      cells: 200
      reference: &exact {name: exact, rule: nested, nodes: 2047, scheme: {cells: 6400}}
      problem:
        model: euler
        domain: [0, 1]
        final_time: 0.2
        quantiles: [0.1, 0.9]
        exceedance: {density: 0.35}
        uncertain: {xi: uniform}
        initial:
          density: where(x < 0.5 + 0.05*xi, 1, 0.125)
          velocity: 0
          pressure: where(x < 0.5 + 0.05*xi, 1, 0.1)
    sod_pressure:
      cells: 200
      reference: *exact
      problem:
        model: euler
        domain: [-0.2, 1.2]
        final_time: 0.2
        output_times: 0.1
        uncertain: {xi: {distribution: lognormal, sigma: 0.3}}
        initial:
          density: where(x < 0.5, 1, 0.125)
          velocity: 0
          pressure: where(x < 0.5, xi, 0.1)
    two_rarefactions:
      cells: 160
      reference: *exact
      problem:
        model: euler
        domain: [0, 1]
        final_time: 0.15
        uncertain: {speed: {distribution: beta, alpha: 2, beta: 2, low: 0.5, high: 1.8}}
        initial: {density: 1, velocity: speed*sign(x - 0.5), pressure: 0.4}
    wet_dam:
      cells: 240
      reference: *exact
      problem:
        model: shallow_water
        domain: [0, 10]
        final_time: 0.8
        exceedance: {depth: [0.4, 0.65]}
        uncertain: {level: {distribution: gamma, shape: 25, scale: 0.04}}
        initial: {depth: "where(x < 5, level, 0.2)", velocity: 0}
    dry_dam:
      cells: 120
      reference: *exact
      problem:
        model: shallow_water
        domain: [0, 10]
        final_time: 0.5
        quantiles: 0.95
        uncertain: {level: {distribution: uniform, low: 0.7, high: 1.3}}
        initial: {depth: "where(x < 4, level, 0)", velocity: 0}
    burgers_shock:
      cells: 100
      reference: *exact
      problem:
        model: burgers
        domain: [0, 1]
        final_time: 0.5
        uncertain: {left: {distribution: normal, mean: 1, std: 0.2}}
        initial: {u: "where(x < 0.25, left, -0.2)"}
    three_inputs:
      cells: 100
      reference: {name: exact, nodes: 2, elements: 12, scheme: {cells: 800}}
      search: false # the reference is good to about a percent
      problem:
        model: shallow_water
        domain: [0, 10]
        final_time: 0.8
        sobol: true
        uncertain:
          place: {distribution: uniform, low: 4.5, high: 5.5}
          high: {distribution: lognormal, sigma: 0.1}
          low: {distribution: uniform, low: 0.3, high: 0.5}
        initial: {depth: "where(x < place, high, low)", velocity: 0}
    advection:
      cells: 100
      reference: &fine {name: collocation, nodes: 20, scheme: {name: muscl, cells: 3200}}
      problem:
        model: euler
        domain: [0, 1]
        boundary: periodic
        final_time: 0.6
        quantiles: 0.25
        uncertain: {xi: normal}
        initial: {density: 1 + 0.5*sin(2*pi*x), velocity: 1 + 0.1*xi, pressure: 1}
    ripple:
      cells: 80
      reference: *fine
      problem:
        model: shallow_water
        domain: [0, 1]
        boundary: reflecting
        final_time: 0.2
        gauges: {wall: 0.02}
        peaks: depth
        uncertain: {height: {distribution: truncated_normal, mean: 0.1, std: 0.03, low: 0, high: 0.2}}
        initial: {depth: 1 + height*cos(2*pi*x), velocity: 0}
    steepening:
      cells: 150
      reference: {name: collocation, nodes: 2, elements: 60, scheme: {name: muscl, cells: 3000}}
      problem:
        model: burgers
        domain: [0, 1]
        boundary: periodic
        final_time: 0.4
        uncertain: {level: {distribution: uniform, low: 0.2, high: 0.8}}
        initial: {u: level + 0.6*sin(2*pi*x)}
    pulse_of_light:
      cells: 200
      reference: *fine
      problem:
        model: {name: m1, absorption: 0.5, scattering: 2}
        domain: [-1, 1]
        final_time: 0.5
        uncertain: {width: {distribution: uniform, low: 0.08, high: 0.16}}
        initial: {density: 0.05 + exp(-(x/width)^2), flux: 0}
    slab_of_light:
      cells: 100
      reference: *fine
      problem:
        model: {name: m1, scattering: 20}
        domain: [-1, 1]
        final_time: 1
        uncertain: {brightness: {distribution: lognormal, sigma: 0.4}}
        initial: {density: "where(abs(x) < 0.2, brightness, 0.1)", flux: 0}
    crest:
      cells: 150
      reference: &nested {name: collocation, rule: nested, nodes: 33, scheme: {name: muscl, cells: 1800}}
      search: false
      requests: [{crest: 0.003}, {arrival: 0.02}]
      <<: &few {methods: [hsg, collocation, monte_carlo, quasi_monte_carlo, multilevel_monte_carlo], schemes: [muscl]}
      problem:
        model: shallow_water
        domain: [0, 30]
        final_time: 4
        gauges: {pier: 20}
        quantities:
          crest: {of: depth, at: pier, over_time: max}
          arrival: {of: depth > 1.03, at: pier, over_time: first}
          fastest: {of: speed, over_time: max, over_space: max}
        quantiles: [0.05, 0.95]
        exceedance: {crest: 1.1, arrival: 3.2}
        uncertain: {height: {distribution: lognormal, mu: -1.6, sigma: 0.2}}
        initial: {depth: 1 + height*exp(-((x - 8)/1.5)^2), velocity: 0}
    flood_wave:
      cells: 100
      reference: {name: collocation, rule: nested, nodes: 11, scheme: {name: muscl, cells: 800}}
      <<: *few
      search: false
      requests: [{crest: 0.005}]
      problem:
        model: {name: shallow_water, bed: -0.002*x + 0.2*sin(x/80), manning: n}
        domain: [0, 1000]
        final_time: 500
        boundary: {left: {discharge: 1 + gain*exp(-((t - 150)/60)^2)}}
        gauges: {bridge: 500}
        quantities:
          crest: {of: surface, at: bridge, over_time: max}
          stored: {of: depth, over_space: integral}
        sobol: true
        exceedance: {crest: 0.25}
        uncertain:
          n: {distribution: uniform, low: 0.025, high: 0.04}
          gain: {distribution: lognormal, mu: 0.5, sigma: 0.2}
        initial: {depth: 0.8, discharge: 1}
    beach:
      cells: 200
      reference: {name: collocation, rule: nested, nodes: 17, scheme: {name: muscl, cells: 2400}}
      <<: *few
      search: false
      requests: [{run_up: 0.03}]
      problem:
        model: {name: shallow_water, bed: "maximum(-1, (x - 20)/8)"}
        domain: [0, 25]
        final_time: 7
        quantities:
          run_up: {of: bed, where: depth > 0.002, over_time: max, over_space: max}
          flooded: {of: depth > 0.01, where: x > 20, over_time: max, over_space: integral}
          hazard: {of: depth*(speed + 0.5), over_time: max}
        exceedance: {run_up: 0.15}
        uncertain: {h: {distribution: uniform, low: 0.03, high: 0.06}}
        initial: {surface: h*exp(-((x - 7)/2.5)^2), velocity: 3.13*h*exp(-((x - 7)/2.5)^2)}
    bore:
      cells: 120
      reference: *nested
      <<: *few
      search: false
      requests: [{arrival: 0.003}]
      problem:
        model: shallow_water
        domain: [0, 10]
        final_time: 1.5
        boundary: reflecting
        gauges: {house: 7.3}
        peaks: [depth, speed]
        quantities:
          arrival: {of: depth > 0.2, at: house, over_time: first}
          front: {of: depth > 0.2, over_time: first}
          passed: {of: discharge, at: 6, over_time: integral}
        quantiles: 0.5
        uncertain: {level: {distribution: normal, mean: 1, std: 0.1}}
        initial: {depth: "where(x < 4, level, 0.1)", velocity: 0}
    blast_on_wall:
      cells: 200
      reference: *nested
      methods: [hsg, collocation, monte_carlo, quasi_monte_carlo]
      schemes: [muscl]
      search: false
      requests: [{impulse: 0.004}]
      problem:
        model: euler
        domain: [0, 1]
        final_time: 0.3
        boundary: reflecting
        quantities:
          load: {of: pressure, at: 1, over_time: max}
          impulse: {of: pressure - 1, at: 1, over_time: integral}
          motion: {of: 0.5*density*velocity^2, over_space: integral}
        exceedance: {load: [5, 7]}
        uncertain: {charge: {distribution: gamma, shape: 30, scale: 0.5}}
        initial: {density: 1, velocity: 0, pressure: 1 + charge*exp(-((x - 0.3)/0.08)^2)}
    rare_branch:
      cells: 60
      reference: {name: quasi_monte_carlo, samples: 16384, replicates: 2, scheme: {name: muscl, cells: 240}}
      <<: *few
      search: false
      requests: [{depth: 0.03}]
      problem:
        model: shallow_water
        domain: [0, 10]
        boundary: periodic
        final_time: 0.3
        uncertain: {level: {distribution: uniform, low: 0.8, high: 1.2}, fails: uniform}
        initial: {depth: "level + where(0.2 < fails < 0.3, 4, 0) + 0.1*sin(pi*x/5)", velocity: 0}
    rough_start:
      cells: 64
      reference: {name: quasi_monte_carlo, samples: 8192, regression: true, scheme: {name: muscl, cells: 320}}
      methods: [monte_carlo, quasi_monte_carlo, multilevel_monte_carlo]
      schemes: [rusanov, muscl]
      problem:
        model: burgers
        domain: [0, 1]
        boundary: periodic
        final_time: 0.15
        quantities: {top: {of: u, over_time: last, over_space: max}}
        uncertain: {w: {distribution: random_field, covariance: gaussian, length: 0.2, std: 0.1, terms: 6}}
        initial: {u: 1 + (0.3 + w)*sin(2*pi*x)}
    two_speeds:
      cells: 100
      reference: {name: exact, rule: nested, nodes: 121, scheme: {cells: 1600}}
      <<: *few
      problem:
        model: burgers
        domain: [0, 1]
        final_time: 0.5
        exceedance: {u: 1.25}
        uncertain: {left: {distribution: normal, mean: 1, std: 0.1}, right: {distribution: uniform, low: -0.3, high: 0.3}}
        initial: {u: "where(x < 0.3, left, right)"}
    ring:
      cells: 40
      reference: {name: collocation, rule: nested, nodes: 9, scheme: {name: muscl, cells: 240}}
      <<: *few
      search: false
      problem:
        model: shallow_water
        domain: {x: [0, 2], y: [0, 2]}
        boundary: reflecting
        final_time: 0.3
        gauges: {buoy: [1.1, 0.7]}
        quantities:
          raised: {of: depth > 1.05, over_time: max, over_space: integral}
          hazard: {of: depth*speed, over_time: max}
        uncertain: {h: {distribution: uniform, low: 0.3, high: 0.6}}
        initial: {depth: 1 + h*exp(-(x^2 + y^2)/0.2), velocity_x: 0, velocity_y: 0}
    lit_wall:
      cells: 100
      reference: {name: collocation, rule: nested, nodes: 9, scheme: {name: muscl, cells: 1000}}
      <<: *few
      search: false
      requests: [{dose: 0.001}]
      problem:
        model: {name: m1, absorption: a, scattering: s}
        domain: [0, 2]
        final_time: 1.5
        quantities: {dose: {of: density, at: 1.2, over_time: integral}, lost: {of: absorption*density, over_time: integral, over_space: integral}}
        sobol: true
        quantiles: 0.9
        uncertain: {a: {distribution: uniform, low: 0.2, high: 0.8}, s: {distribution: lognormal, sigma: 0.4}}
        initial: {density: 0.01 + exp(-((x - 0.5)/0.15)^2), flux: 0}
    receding_water:
      <<: &common {methods: [hsg, collocation, monte_carlo, quasi_monte_carlo], schemes: [rusanov, muscl]}
      cells: 110
      reference: {name: exact, rule: nested, nodes: 513, scheme: {cells: 3300}}
      problem:
        model: shallow_water
        domain: [0, 11]
        final_time: 0.6
        exceedance: {depth: 0.05}
        uncertain: {v: {distribution: truncated_normal, mean: 0, std: 0.6, low: -1.5, high: 1.5}}
        initial: {depth: "where(x > 7, 0.8, 0)", velocity: v}
    corner_dam:
      <<: *common
      schemes: [muscl]
      search: false
      cells: 36
      reference: {name: collocation, rule: nested, nodes: 9, scheme: {name: muscl, cells: 216}}
      problem:
        model: shallow_water
        domain: {x: [0, 3], y: [0, 2]}
        boundary: reflecting
        final_time: 0.45
        gauges: {post: [1.7, 1.1]}
        peaks: depth
        quantities:
          reached: {of: depth > 0.6, over_time: max, over_space: integral}
          force: {of: depth*speed^2, at: post, over_time: max}
        exceedance: {depth: 0.7}
        uncertain: {h: {distribution: normal, mean: 1.2, std: 0.08}}
        initial: {depth: "where(x^2 + y^2 < 1, h, 0.5)", velocity_x: 0, velocity_y: 0}
    strong_tube:
      <<: &with_weno {<<: *common, search: false, schemes: [rusanov, muscl, weno]}
      cells: 180
      reference: {name: exact, rule: nested, nodes: 513, scheme: {cells: 3600}}
      requests: [{velocity: 0.1}]
      problem:
        model: euler
        domain: [0, 1.5]
        final_time: 0.045
        exceedance: {pressure: 30}
        uncertain: {p: {distribution: gamma, shape: 40, scale: 2.5}}
        initial: {density: 1, velocity: 0, pressure: "where(x < 0.8, p, 1)"}
    two_shocks:
      <<: *with_weno
      cells: 130
      reference: {name: exact, rule: nested, nodes: 513, scheme: {cells: 3900}}
      search: true
      problem:
        model: {name: euler, gamma: 1.3}
        domain: [-1, 1]
        final_time: 0.45
        quantiles: [0.25, 0.9]
        uncertain: {v: {distribution: beta, alpha: 3, beta: 2, low: 0.2, high: 1}}
        initial: {density: "where(x < 0.1, 1.4, 1)", velocity: "where(x < 0.1, v, -0.5)", pressure: 1}
    parting_water:
      <<: *with_weno
      cells: 96
      reference: {name: exact, rule: nested, nodes: 257, scheme: {cells: 2880}}
      search: true
      problem:
        model: shallow_water
        domain: [-6, 6]
        final_time: 0.7
        output_times: 0.35
        exceedance: {depth: 0.5}
        uncertain: {v: {distribution: lognormal, mu: 0.6, sigma: 0.15}}
        initial: {depth: "where(x < 0, 1.1, 0.9)", velocity: "where(x < 0, -v, 1.5)"}
    dam_to_the_left:
      <<: *with_weno
      cells: 170
      reference: {name: exact, rule: nested, nodes: 257, scheme: {cells: 3400}}
      search: true
      problem:
        model: shallow_water
        domain: [0, 400]
        final_time: 10
        quantiles: 0.1
        exceedance: {depth: 0.3}
        uncertain: {h: {distribution: truncated_normal, mean: 8, std: 1, low: 5, high: 10}}
        initial: {depth: "where(x > 260, h, 0)", velocity: 0}
    thin_tailwater:
      <<: *with_weno
      cells: 150
      reference: {name: exact, rule: nested, nodes: 45, scheme: {cells: 1800}}
      requests: [{depth: 0.004}]
      problem:
        model: shallow_water
        domain: [0, 30]
        final_time: 1.6
        sobol: true
        uncertain: {h: {distribution: uniform, low: 1.6, high: 2.4}, tail: {distribution: lognormal, mu: -2.5, sigma: 0.4}}
        initial: {depth: "where(x < 13, h, tail)", velocity: 0}
    shock_or_fan:
      <<: *with_weno
      cells: 110
      reference: {name: exact, rule: nested, nodes: 1025, scheme: {cells: 2200}}
      search: true
      problem:
        model: burgers
        domain: [0, 2]
        final_time: 0.9
        quantiles: [0.05, 0.6]
        exceedance: {u: 0.9}
        uncertain: {a: {distribution: uniform, low: 0.1, high: 1.1}}
        initial: {u: "where(x < 0.7, a, 0.5)"}
    unknown_tube:
      <<: *with_weno
      cells: 90
      reference: {name: exact, rule: nested, nodes: 21, scheme: {cells: 900}}
      requests: [{density: 0.01}]
      problem:
        model: euler
        domain: [0, 2]
        final_time: 0.35
        uncertain: {a: uniform, b: normal, c: uniform}
        initial: {density: "where(x < 1 + 0.15*a, 1.5, 0.6 + 0.1*c)", velocity: 0, pressure: "where(x < 1 + 0.15*a, 2 + 0.1*b, 0.5)"}
    carried_spot:
      <<: &with_levels {<<: [*few, *with_weno], schemes: [muscl, weno]}
      cells: 140
      reference: {name: collocation, rule: nested, nodes: 33, scheme: {name: muscl, cells: 1680}}
      search: true
      problem:
        model: euler
        domain: [0, 4]
        boundary: periodic
        final_time: 1.5
        gauges: {probe: 2.3}
        quantities: {densest: {of: density, at: probe, over_time: max}, passing: {of: density > 1.2, at: probe, over_time: first}}
        uncertain: {v: {distribution: uniform, low: 0.9, high: 1.3}}
        initial: {density: 1 + 0.6*exp(-((x - 1)/0.25)^2), velocity: v, pressure: 1}
    harbour:
      <<: *with_levels
      cells: 80
      reference: {name: collocation, rule: nested, nodes: 17, scheme: {name: muscl, cells: 960}}
      requests: [{highest: 0.003}]
      problem:
        model: {name: shallow_water, bed: -6 + 0.008*x}
        domain: [0, 500]
        boundary: reflecting
        final_time: 110
        gauges: {quay: 480}
        quantities:
          highest: {of: surface, at: quay, over_time: max}
          current: {of: speed, over_time: max}
        quantiles: 0.9
        exceedance: {highest: 0.4}
        uncertain: {a: {distribution: gamma, shape: 20, scale: 0.015}}
        initial: {surface: a*exp(-((x - 150)/60)^2), velocity: 0}
    sill:
      <<: *with_weno
      cells: 120
      reference: {name: collocation, rule: nested, nodes: 17, scheme: {name: muscl, cells: 1440}}
      requests: [{passed: 0.002}]
      problem:
        model: {name: shallow_water, bed: "s*maximum(0, 1 - ((x - 9)/1.5)^2)"}
        domain: [0, 18]
        final_time: 3.2
        peaks: surface
        quantities:
          passed: {of: discharge, at: 12, over_time: integral}
          lowest: {of: surface, at: 4, over_time: min}
        uncertain: {s: {distribution: uniform, low: 0.3, high: 0.7}}
        initial: {surface: "where(x < 6, 1.3, 1)", velocity: 0}
    gate_closes:
      <<: *with_levels
      cells: 110
      reference: {name: collocation, rule: nested, nodes: 33, scheme: {name: muscl, cells: 1320}}
      requests: [{surge: 0.1}]
      problem:
        model: shallow_water
        domain: [0, 300]
        boundary: {right: reflecting}
        final_time: 40
        gauges: {intake: 210}
        quantities:
          surge: {of: depth > 2.2, at: intake, over_time: first}
          stored: {of: depth - 2, over_time: last, over_space: integral}
        quantiles: 0.5
        exceedance: {surge: 21.5}
        uncertain: {v: {distribution: normal, mean: 1.2, std: 0.12}}
        initial: {depth: 2, velocity: v}
    steep_shore:
      <<: *with_weno
      cells: 160
      reference: {name: collocation, rule: nested, nodes: 17, scheme: {name: muscl, cells: 1920}}
      requests: [{run_up: 0.05}]
      problem:
        model: {name: shallow_water, bed: "maximum(-2, (x - 32)/4)", manning: 0.02}
        domain: [0, 36]
        final_time: 8
        quantities:
          run_up: {of: surface, where: depth > 0.01, over_time: max, over_space: max}
          toe: {of: speed, at: 28, over_time: max}
        exceedance: {run_up: 0.4}
        uncertain: {a: {distribution: beta, alpha: 2, beta: 2, low: 0.08, high: 0.2}}
        initial: {surface: a/cosh((x - 12)/4)^2, velocity: 2.2*a/cosh((x - 12)/4)^2}
    release:
      <<: *with_levels
      cells: 70
      reference: {name: collocation, rule: nested, nodes: 9, scheme: {name: muscl, cells: 560}}
      requests: [{most: 0.01}]
      problem:
        model: {name: shallow_water, bed: -0.001*x, manning: n}
        domain: [0, 1400]
        final_time: 420
        boundary: {left: {discharge: 0.9 + q*sin(pi*t/420)^2}}
        gauges: {ford: 450}
        quantities: {most: {of: discharge, at: ford, over_time: max}, closed: {of: depth > 1.1, at: ford, over_time: first}}
        sobol: true
        uncertain: {n: {distribution: normal, mean: 0.033, std: 0.003}, q: {distribution: uniform, low: 1.2, high: 2}}
        initial: {depth: 0.95, discharge: 0.9}
    breach:
      <<: *with_weno
      cells: 130
      reference: {name: collocation, rule: nested, nodes: 17, scheme: {name: muscl, cells: 1300}}
      requests: [{deepest: 0.005}]
      problem:
        model: {name: shallow_water, bed: -0.01*x + 0.15*sin(x/9), manning: n}
        domain: [0, 130]
        final_time: 30
        boundary: {left: reflecting}
        quantities:
          deepest: {of: depth, at: 70, over_time: max}
          wetted: {of: depth > 0.05, over_time: max, over_space: integral}
          reached: {of: depth > 0.05, over_time: first}
        exceedance: {depth: 0.25}
        uncertain: {n: {distribution: lognormal, mu: -3.2, sigma: 0.2}}
        initial: {depth: "where(x < 25, 1.8, 0)", velocity: 0}
    two_charges:
      <<: *with_levels
      cells: 170
      reference: {name: collocation, rule: nested, nodes: 33, scheme: {name: muscl, cells: 1700}}
      requests: [{impulse: 0.002}]
      problem:
        model: euler
        domain: [0, 2]
        boundary: reflecting
        final_time: 0.45
        gauges: {centre: 1.05}
        quantities:
          load: {of: pressure, at: centre, over_time: max}
          impulse: {of: pressure - 1, at: centre, over_time: integral}
        exceedance: {load: 4.2}
        uncertain: {p: {distribution: uniform, low: 4, high: 7}}
        initial: {density: 1, velocity: 0, pressure: "where(x < 0.4, p, where(x > 1.65, 4, 1))"}
    shock_in_ripples:
      <<: *with_weno
      cells: 200
      reference: {name: collocation, rule: nested, nodes: 17, scheme: {name: muscl, cells: 2400}}
      requests: [{density: 0.02}]
      problem:
        model: euler
        domain: [-3, 3]
        final_time: 1
        quantiles: 0.75
        quantities: {mixed: {of: density^2, over_time: last, over_space: mean}}
        uncertain: {a: {distribution: uniform, low: 0.05, high: 0.3}}
        initial:
          density: where(x < -2, 3.857, 1 + a*sin(3*x))
          velocity: where(x < -2, 2.629, 0)
          pressure: where(x < -2, 10.333, 1)
    merging_humps:
      <<: *with_levels
      cells: 128
      reference: {name: collocation, rule: nested, nodes: 129, scheme: {name: muscl, cells: 1536}}
      search: true
      problem:
        model: burgers
        domain: [0, 4]
        final_time: 1.6
        quantities: {front: {of: x, where: u > 0.35, over_time: last, over_space: max}}
        exceedance: {front: 2.8}
        uncertain: {a: {distribution: normal, mean: 1.2, std: 0.12}}
        initial: {u: 0.1 + a*exp(-((x - 1)/0.3)^2) + 0.5*exp(-((x - 2)/0.3)^2)}
    fog_bank:
      <<: *with_levels
      cells: 120
      reference: {name: collocation, rule: nested, nodes: 17, scheme: {name: muscl, cells: 1440}}
      search: true
      requests: [{through: 0.0005}]
      problem:
        model: {name: m1, absorption: 0.1, scattering: s*exp(-((x - 1.6)/0.3)^2)}
        domain: [0, 3]
        final_time: 2
        quantities: {through: {of: flux, at: 2.2, over_time: integral}}
        quantiles: 0.2
        uncertain: {s: {distribution: gamma, shape: 6, scale: 0.7}}
        initial: {density: 0.03 + exp(-((x - 0.6)/0.2)^2), flux: 0.6*exp(-((x - 0.6)/0.2)^2)}
    rough_bed:
      <<: &sampled {<<: *with_weno, methods: [monte_carlo, quasi_monte_carlo]}
      cells: 64
      reference: {name: quasi_monte_carlo, samples: 4096, regression: true, scheme: {name: muscl, cells: 320}}
      requests: [{fastest: 0.005}]
      problem:
        model: {name: shallow_water, bed: b}
        domain: [0, 8]
        boundary: periodic
        final_time: 0.7
        quantities: {fastest: {of: speed, at: 5, over_time: max}}
        quantiles: 0.1
        exceedance: {fastest: 0.85}
        uncertain: {b: {distribution: random_field, covariance: gaussian, length: 1.5, std: 0.05, terms: 6}}
        initial: {surface: 1 + 0.15*cos(pi*x/4), velocity: 0.4}
    five_inputs:
      <<: *sampled
      cells: 56
      reference: {name: quasi_monte_carlo, samples: 4096, regression: true, scheme: {name: muscl, cells: 336}}
      requests: [{loudest: 0.002}]
      problem:
        model: {name: euler, gamma: g}
        domain: [0, 1]
        boundary: periodic
        final_time: 0.25
        gauges: {wall: 0.7}
        quantities: {loudest: {of: pressure, at: wall, over_time: max}}
        uncertain: {g: {distribution: uniform, low: 1.3, high: 1.5}, a: normal, b: uniform, c: uniform, d: normal}
        initial: {density: 1 + 0.04*d + 0.1*b*cos(2*pi*x), velocity: 0.1*c, pressure: 1 + (0.2 + 0.02*a)*sin(2*pi*x)}
    rare_surge:
      <<: *with_weno
      cells: 72
      reference: {name: collocation, rule: nested, nodes: 129, scheme: {name: muscl, cells: 864}}
      requests: [{top: 0.002}]
      problem:
        model: shallow_water
        domain: [0, 12]
        boundary: reflecting
        final_time: 2.2
        quantities: {top: {of: depth, at: 12, over_time: max}}
        quantiles: [0.99, 0.999]
        exceedance: {top: [1.2, 1.3]}
        uncertain: {a: {distribution: lognormal, mu: -2.2, sigma: 0.3}}
        initial: {depth: 1 + a*exp(-((x - 7)/1.2)^2), velocity: 0}
    narrow_spike:
      <<: *with_weno
      cells: 50
      reference: {name: collocation, rule: nested, nodes: 33, scheme: {name: muscl, cells: 2000}}
      requests: [{top: 0.02}]
      problem:
        model: burgers
        domain: [0, 5]
        final_time: 1.2
        quantities: {top: {of: u, at: 2, over_time: max}}
        exceedance: {top: 1.15}
        uncertain: {a: {distribution: uniform, low: 0.3, high: 0.7}}
        initial: {u: 1 + a*exp(-((x - 1.23)/0.03)^2)}
    island:
      <<: &in_2d {<<: *with_weno, schemes: [muscl, weno]}
      cells: 40
      reference: {name: collocation, rule: nested, nodes: 9, scheme: {name: muscl, cells: 240}}
      problem:
        model: {name: shallow_water, bed: "1.3*exp(-((x - 6)^2 + (y - 3)^2)/1.5) - 1"}
        domain: {x: [0, 10], y: [0, 6]}
        boundary: reflecting
        final_time: 1.8
        gauges: {lee: [7.8, 3.4]}
        quantities: {behind: {of: surface, at: lee, over_time: max}, current: {of: depth*speed, over_time: max}}
        exceedance: {behind: 0.05}
        uncertain: {a: {distribution: uniform, low: 0.1, high: 0.2}}
        initial: {surface: a*exp(-((x - 2.5)/0.9)^2), velocity_x: 0, velocity_y: 0}
    blast_in_a_room:
      <<: *in_2d
      cells: 42
      reference: {name: collocation, rule: nested, nodes: 9, scheme: {name: muscl, cells: 252}}
      problem:
        model: euler
        domain: {x: [0, 1.5], y: [0, 1]}
        boundary: reflecting
        final_time: 0.35
        peaks: pressure
        quantities: {impulse: {of: pressure - 1, at: [0.6, 0], over_time: integral}}
        quantiles: 0.9
        uncertain: {p: {distribution: gamma, shape: 25, scale: 0.16}}
        initial: {density: 1, velocity_x: 0, velocity_y: 0, pressure: 1 + p*exp(-((x - 0.55)^2 + (y - 0.4)^2)/0.03)}
    lax_tube:
      <<: &held {methods: [hsg, collocation, quasi_monte_carlo], schemes: [rusanov, muscl], held_out: true}
      cells: 200
      reference: &held_exact {name: exact, rule: nested, nodes: 1025, scheme: {cells: 6000}}
      problem:
        model: euler
        domain: [-5, 5]
        final_time: 1.3
        uncertain: {s: {distribution: uniform, low: -0.6, high: 0.6}}
        initial: {density: "where(x < s, 0.445, 0.5)", velocity: "where(x < s, 0.698, 0)", pressure: "where(x < s, 3.528, 0.571)"}
    light_driver:
      <<: *held
      cells: 160
      reference: *held_exact
      problem:
        model: {name: euler, gamma: 1.67}
        domain: [0, 2]
        final_time: 0.18
        uncertain: {d: {distribution: beta, alpha: 2, beta: 3, low: 0.3, high: 1.2}}
        initial: {density: "where(x < 1, d, 1)", velocity: 0, pressure: "where(x < 1, 5, 1)"}
    lone_contact:
      <<: *held
      cells: 140
      reference: *held_exact
      problem:
        model: euler
        domain: [0, 1]
        final_time: 0.3
        uncertain: {v: {distribution: uniform, low: 0.4, high: 1.4}}
        initial: {density: "where(x < 0.2, 3, 1)", velocity: v, pressure: 1}
    sliding_gate:
      <<: *held
      cells: 180
      reference: *held_exact
      problem:
        model: shallow_water
        domain: [0, 1000]
        final_time: 30
        quantiles: 0.9
        uncertain: {gate: {distribution: normal, mean: 480, std: 25}}
        initial: {depth: "where(x < gate, 6, 2)", velocity: 0}
    meeting_streams:
      <<: *held
      cells: 120
      reference: {name: exact, rule: nested, nodes: 97, scheme: {cells: 2400}}
      problem:
        model: shallow_water
        domain: [-4, 4]
        final_time: 0.7
        uncertain: {v: {distribution: uniform, low: 0.5, high: 2.5}, h: {distribution: uniform, low: 0.6, high: 1.2}}
        initial: {depth: "where(x < 0, 1, h)", velocity: "where(x < 0, v, -1)"}
    nearly_standing_shock:
      <<: *held
      cells: 130
      reference: *held_exact
      problem:
        model: burgers
        domain: [-1, 1]
        final_time: 1
        exceedance: {u: 0}
        uncertain: {right: {distribution: normal, mean: -1, std: 0.15}}
        initial: {u: "where(x < 0.03, 1, right)"}
    skewed_jump:
      <<: *held
      cells: 110
      reference: *held_exact
      problem:
        model: burgers
        domain: [0, 3]
        final_time: 0.8
        output_times: 0.4
        uncertain: {start: {distribution: gamma, shape: 9, scale: 0.06}}
        initial: {u: "where(x < start, 2, 0.3)"}
    wet_or_dry:
      <<: *held
      cells: 150
      reference: *held_exact
      problem:
        model: shallow_water
        domain: [0, 20]
        final_time: 0.9
        uncertain: {dam: {distribution: uniform, low: 6, high: 9}}
        initial: {depth: "where(x < dam, 2, 0)", velocity: 0}
    shock_through_waves:
      <<: &held_requests {<<: *held, search: false}
      cells: 240
      reference: {name: collocation, rule: nested, nodes: 65, scheme: {name: muscl, cells: 4800}}
      requests: [0.1, {density: 0.01}]
      problem:
        model: euler
        domain: [-5, 5]
        final_time: 1.8
        uncertain: {s: {distribution: uniform, low: -4.4, high: -3.6}}
        initial:
          density: where(x < s, 3.857143, 1 + 0.2*sin(5*x))
          velocity: where(x < s, 2.629369, 0)
          pressure: where(x < s, 10.33333, 1)
    colliding_blasts:
      <<: *held_requests
      cells: 200
      reference: {name: collocation, rule: nested, nodes: 65, scheme: {name: muscl, cells: 4800}}
      requests: [0.15, {density: 0.03}]
      problem:
        model: euler
        domain: [0, 1]
        boundary: reflecting
        final_time: 0.038
        uncertain: {p: {distribution: uniform, low: 700, high: 1300}}
        initial: {density: 1, velocity: 0, pressure: "where(x < 0.1, p, where(x < 0.9, 0.01, 100))"}
    sawtooth:
      <<: *held
      cells: 128
      reference: {name: collocation, rule: nested, nodes: 257, scheme: {name: muscl, cells: 3072}}
      problem:
        model: burgers
        domain: [0, 2]
        boundary: periodic
        final_time: 0.9
        uncertain: {phase: {distribution: uniform, low: -0.5, high: 0.5}}
        initial: {u: 0.3 + sin(pi*x + phase)}
    echoing_bore:
      <<: *held_requests
      cells: 150
      reference: {name: collocation, rule: nested, nodes: 129, scheme: {name: muscl, cells: 3600}}
      requests: [0.1, 0.03]
      problem:
        model: shallow_water
        domain: [0, 12]
        boundary: reflecting
        final_time: 2.6
        gauges: {ladder: 10.3}
        uncertain: {h: {distribution: uniform, low: 1.5, high: 2.5}}
        initial: {depth: "where(x < 5, h, 1)", velocity: 0}
    weir:
      <<: *held_requests
      cells: 125
      reference: {name: collocation, rule: nested, nodes: 33, scheme: {name: muscl, cells: 1500}}
      requests: [0.1, {depth: 0.001}]
      problem:
        model: {name: shallow_water, bed: "0.25*exp(-((x - 10)/1.5)^2)"}
        domain: [0, 25]
        final_time: 5
        uncertain: {q: {distribution: uniform, low: 0.25, high: 0.45}}
        initial: {surface: 0.5, discharge: q}
    sound_pulse:
      <<: *held
      cells: 90
      reference: &held_smooth {name: collocation, rule: nested, nodes: 17, scheme: {name: muscl, cells: 2400}}
      problem:
        model: euler
        domain: [0, 1]
        boundary: periodic
        final_time: 0.3
        uncertain: {a: {distribution: normal, mean: 0.05, std: 0.01}}
        initial: {density: 1, velocity: 0, pressure: 1 + a*exp(-((x - 0.5)/0.12)^2)}
    seiche:
      <<: *held_requests
      cells: 80
      reference: *held_smooth
      requests: [0.03, {highest: 0.0003}]
      problem:
        model: {name: shallow_water, bed: -3 + 0.4*cos(pi*x/100)}
        domain: [0, 200]
        boundary: reflecting
        final_time: 50
        quantities: {highest: {of: surface, at: 190, over_time: max}}
        uncertain: {tilt: {distribution: lognormal, mu: -2.8, sigma: 0.25}}
        initial: {surface: tilt*cos(pi*x/200), velocity: 0}
    slow_river:
      <<: *held_requests
      cells: 80
      reference: {name: collocation, rule: nested, nodes: 9, scheme: {name: muscl, cells: 640}}
      requests: [0.03, {crest: 0.002}]
      problem:
        model: {name: shallow_water, bed: -0.0008*x, manning: n}
        domain: [0, 3000]
        final_time: 1200
        boundary: {left: {discharge: 1.2 + peak*exp(-((t - 400)/150)^2)}}
        quantities: {crest: {of: depth, at: 1100, over_time: max}}
        uncertain: {n: {distribution: uniform, low: 0.028, high: 0.036}, peak: {distribution: normal, mean: 1.5, std: 0.2}}
        initial: {depth: 1.2, discharge: 1.2}
    dimming_beam:
      <<: *held
      cells: 120
      reference: *held_smooth
      problem:
        model: {name: m1, absorption: a, scattering: 0.5}
        domain: [0, 3]
        final_time: 1.2
        uncertain: {a: {distribution: uniform, low: 0.3, high: 1.1}}
        initial: {density: 0.02 + exp(-((x - 0.9)/0.3)^2), flux: 0.7*exp(-((x - 0.9)/0.3)^2)}
    late_breaking:
      <<: *held_requests
      cells: 110
      reference: {name: collocation, rule: nested, nodes: 65, scheme: {name: muscl, cells: 3300}}
      requests: [0.03, 0.01, {energy: 0.0005}]
      problem:
        model: burgers
        domain: [0, 3]
        final_time: 0.8
        quantities: {energy: {of: u^2, over_time: last, over_space: integral}}
        uncertain: {a: {distribution: uniform, low: 0.3, high: 0.7}}
        initial: {u: 0.2 + a*exp(-((x - 1)/0.35)^2)}
    three_unknowns:
      <<: *held_requests
      cells: 100
      reference: {name: exact, rule: nested, nodes: 25, scheme: {cells: 1200}}
      requests: [0.1, {depth: 0.002}]
      problem:
        model: shallow_water
        domain: [0, 10]
        final_time: 0.6
        uncertain: {a: uniform, b: uniform, c: uniform}
        initial: {depth: "where(x < 5 + 0.6*a, 2 + 0.3*b, 0.8)", velocity: 0.3*c}
    spreading_column:
      <<: *held_requests
      schemes: [muscl]
      cells: 48
      reference: {name: collocation, rule: nested, nodes: 25, scheme: {name: muscl, cells: 384}}
      requests: [{depth: 0.002}]
      problem:
        model: shallow_water
        domain: {x: [0, 2], y: [0, 2]}
        boundary: reflecting
        final_time: 0.2
        uncertain: {r: {distribution: uniform, low: 0.6, high: 1}}
        initial: {depth: "where(x^2 + y^2 < r^2, 2, 1)", velocity_x: 0, velocity_y: 0}

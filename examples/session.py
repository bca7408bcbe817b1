"""hSG against the exact solution, with an input from scipy.stats. Writes session.png."""

from pathlib import Path

import scipy.stats

import hyperuq

sod = Path(__file__).with_name("sod.yaml")
triangle = scipy.stats.triang(0.5, loc=-1, scale=2)
problem = hyperuq.load_problem(sod, {"uncertain.xi": triangle, "method": "hsg", "accuracy": 0.05})

result = hyperuq.solve(problem)
same_grid = {"method": "exact", "scheme.cells": result.sizes["x"], "accuracy": 0.005}
exact = hyperuq.solve(hyperuq.load_problem(problem, same_grid))

print(hyperuq.compare(result, exact))
print("largest deviation of the pressure:", float(result.pressure_std.max()))
hyperuq.plot(result, exact, field="pressure").savefig("session.png")

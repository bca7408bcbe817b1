"""Fit the roughness of a dam break over a sill to three gauges with emcee, and predict the fourth.

    python examples/calibration.py FOLDER       # with the measurements that sill.yaml names
    python examples/calibration.py --trials 100  # how often the interval holds a known roughness

Depths are compared as means over 2 s, because a measured bore takes about that long to pass and a
computed one is a jump. Such a reading differs from the run by the model's error, of unknown size
and duration, by the grid's error, and by that of digitising. Their sum is taken as Gaussian, with
the correlation exp(-dt / duration) between two readings of one gauge.
"""

import argparse
from pathlib import Path

import emcee
import numpy as np
import pandas
import xarray
from matplotlib.figure import Figure
from scipy.interpolate import make_interp_spline

import hyperuq

Record = pandas.Series  # depths by time
# The prior is uniform in n, and in the logarithms of the model's error (m) and its duration (s).
LOW, HIGH = np.array([[0.005, np.log(0.005), np.log(0.5)], [0.03, np.log(0.3), np.log(20)]])
DIGITISING = 0.005  # m
WINDOW = 20  # of the gauges' intervals of 0.1 s


def depths_at(roughness: np.ndarray, cells: int, estimate_error: bool = True) -> xarray.Dataset:
    """Run the flume at each roughness, and return the mean depths at its gauges in each window."""
    changes = {"accuracy": None, "scheme": {"name": "muscl", "cells": cells}}
    problem = hyperuq.load_problem(Path(__file__).with_name("sill.yaml"), changes)
    model = hyperuq.forward_model(problem)
    runs = model({"n": roughness}, variables="depth_gauge", estimate_error=estimate_error)
    if failures := {*runs.status.values} - {"ok"}:
        raise RuntimeError(failures.pop())
    return runs.coarsen(gauge_time=WINDOW, boundary="trim").mean()


def emulator(runs: xarray.Dataset, gauge: str, times: np.ndarray) -> list:
    """Return a gauge's depths and their grid errors as functions of n, linear between the runs."""
    at = runs.sel(gauge=gauge).sel(gauge_time=times, method="nearest")
    return [make_interp_spline(runs.n, one, k=1) for one in (at.depth_gauge, at.depth_gauge_error)]


def posterior(runs: xarray.Dataset, records: dict[str, Record], seed: int = 0) -> np.ndarray:
    """Return samples of (n, the model's error, its duration), given these gauges' records."""
    gauges = [
        (*emulator(runs, gauge, one.index.to_numpy()), one.to_numpy(), np.diff(one.index))
        for gauge, one in records.items()
    ]

    def log_density(walkers: np.ndarray) -> np.ndarray:
        inside = walkers.clip(LOW, HIGH)
        n, (size, duration) = inside[:, 0], np.exp(inside.T[1:, :, None])
        total = np.where((inside == walkers).all(axis=1), 0, -np.inf)
        for depth, grid_error, measured, gaps in gauges:
            std = np.sqrt(size**2 + grid_error(n) ** 2 + DIGITISING**2)
            residual, kept = (measured - depth(n)) / std, np.exp(-gaps / duration)
            # Given the residual before it, each is normal about the part that is kept.
            new, variance = residual[:, 1:] - kept * residual[:, :-1], 1 - kept**2
            total -= (new**2 / variance + np.log(variance)).sum(axis=1) / 2
            total -= residual[:, 0] ** 2 / 2 + np.log(std).sum(axis=1)
        return total

    # The walkers start at the best of many draws from the prior.
    draws = np.random.default_rng(seed).uniform(LOW, HIGH, (1000, 3))
    best = draws[np.argsort(log_density(draws))[-16:]]
    start = emcee.State(best, random_state=np.random.RandomState(seed).get_state())
    sampler = emcee.EnsembleSampler(len(best), 3, log_density, vectorize=True)
    sampler.run_mcmc(start, 600)
    chain = sampler.get_chain(discard=200, flat=True)
    return np.column_stack([chain[:, 0], np.exp(chain[:, 1:])])


def prediction(runs: xarray.Dataset, samples: np.ndarray, gauge: str, times: np.ndarray) -> list:
    """Return the 5, 50 and 95 % quantiles of a gauge's readings, with all three errors."""
    depth, grid_error = (one(samples[:, 0]) for one in emulator(runs, gauge, times))
    std = np.sqrt(samples[:, [1]] ** 2 + grid_error**2 + DIGITISING**2)
    readings = np.random.default_rng(0).normal(depth, std).clip(min=0)
    return [*np.quantile(readings, [0.05, 0.5, 0.95], axis=0)]


def leave_one_out(runs: xarray.Dataset, records: dict[str, Record]) -> Figure:
    """Predict each gauge from the others. Print the fits, and draw them beside the data."""
    figure = Figure(figsize=(10, 2.2 * len(records)), layout="constrained")
    rows = figure.subplots(len(records), 2, width_ratios=[1, 3], sharex="col")
    for (left, right), (gauge, record) in zip(rows, records.items(), strict=True):
        samples = posterior(runs, {name: one for name, one in records.items() if name != gauge})
        low, middle, high = prediction(runs, samples, gauge, record.index.to_numpy())
        print(
            f"without {gauge}: n is {np.quantile(samples[:, 0], [0.05, 0.5, 0.95]).round(4)},",
            "the model's error {:.3f} m for {:.1f} s;".format(*np.median(samples[:, 1:], axis=0)),
            f"{gauge} is missed by {np.sqrt(((middle - record) ** 2).mean()):.3f} m,",
            f"and {record.between(low, high).mean():.0%} of its readings are in the band",
        )
        left.hist(samples[:, 0], 50, range=(LOW[0], HIGH[0]), density=True)
        left.set(ylabel=f"posterior without {gauge}", yticks=[])
        right.fill_between(record.index, low, high, alpha=0.3, label="90 % prediction")
        right.plot(record.index, middle, label="its median")
        right.plot(record, "k.", label="measured")
        right.set(ylabel=f"depth at {gauge} (m)")
    left.set(xlabel="Manning's n")
    right.set(xlabel="time (s)")
    rows[0, 1].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return figure


def trials(runs: xarray.Dataset, count: int, cells: int) -> np.ndarray:
    """Fit made-up records of three gauges, from runs on `cells`. Return each n and its interval."""
    random, times, found = np.random.default_rng(1), runs.gauge_time.values, []
    truths = depths_at(random.uniform(LOW[0], HIGH[0], count), cells, estimate_error=False)
    covariance = 0.02**2 * np.exp(-abs(times - times[:, None]) / 3)
    for seed in range(count):
        truth, records = truths.isel(sample=seed), {}
        for gauge in truth.gauge.values[:3]:
            depths = random.multivariate_normal(truth.depth_gauge.sel(gauge=gauge), covariance)
            records[gauge] = Record(depths, times)
        found.append([truth.n, *np.quantile(posterior(runs, records, seed)[:, 0], [0.05, 0.95])])
    return np.array(found, float).T


def read_record(path: Path) -> Record:
    """Read a digitised curve, and return its mean in each window that it spans."""
    table = pandas.read_csv(path, index_col=False, usecols=["X", "Y"]).dropna().sort_values("X")
    times = np.arange(400).reshape(-1, WINDOW) / 10
    depths = np.interp(times, table.X, table.Y, left=np.nan, right=np.nan)
    return Record(depths.mean(axis=1), times.mean(axis=1)).dropna()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("folder", nargs="?", type=Path)
    choice.add_argument("--trials", type=int)
    asked = parser.parse_args()
    runs = depths_at(np.linspace(LOW[0], HIGH[0], 101), 380)
    if asked.trials:
        true, low, high = trials(runs, asked.trials, 760)
        print(f"{((low < true) & (true < high)).sum()} of {asked.trials} intervals hold the true n")
    else:
        paths = {name: asked.folder / f"{name}_Experimental.csv" for name in runs.gauge.values}
        records = {name: read_record(path) for name, path in paths.items()}
        leave_one_out(runs, records).savefig("calibration.png", dpi=100)

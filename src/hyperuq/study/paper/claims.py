"""The table of the paper's claims and this study's findings, each decided by a computed result.

The functions that decide take `runs`, the rows of a sweep's table on its finest grid, and `probed`,
the rows from probes.py. They yield a statement, what was measured, and whether it holds.

K is the polynomial order, and Q the number of quadrature nodes. SG is stochastic Galerkin, hSG its
hyperbolicity-preserving form, and IPM the intrusive polynomial moment method.
"""

from collections.abc import Iterator, Sequence
from statistics import median

from hyperuq.study.reporting.formats import write_table
from hyperuq.study.reporting.records import Record, distinct, on_finest_grid, read_records, select

Claim = tuple[str, str, str, bool]  # statement, case, what was measured, whether it holds
PAPER_COST_RATIO = (2, 3)  # the range of IPM's CPU time over hSG's
PLATEAU_FROM_ORDER = 4  # the lowest K that counts as part of the error plateau


def judge_claims(
    sweeps: Sequence[str],
    probes: Sequence[str],
    examples: str,
    plateau: str,
    outputs: Sequence[str],
) -> None:
    """Write the table of claims from CSV files.

    `sweeps` and `probes` have a file for each case, `examples` holds the counterexamples to
    splitting, and `plateau` is the table of the sweep that shows the error plateau.
    """
    claims = list(_counterexamples(read_records(examples)))
    for sweep, probe in zip(sweeps, probes, strict=True):
        rows, probed = on_finest_grid(read_records(sweep)), read_records(probe)
        runs = select(rows, reference=rows[0]["reference"])
        for judge in (_plain_galerkin, _splitting, _cost, _collocation, _eigenvalues):
            claims += [(text, rows[0]["case"], *rest) for text, *rest in judge(runs, probed)]  # type: ignore[misc]
    claims += _plateau(on_finest_grid(read_records(plateau)))
    statements = list(dict.fromkeys(claim[0] for claim in claims))
    table = [
        {"claim": statement, "case": case, "measured": measured, "holds": "yes" if holds else "no"}
        for statement, case, measured, holds in sorted(claims, key=lambda c: statements.index(c[0]))
    ]
    write_table(table, outputs, "The paper's statements and this study's findings.")


def _orders(rows: Sequence[Record]) -> str:
    """Return the rows' polynomial orders as text, such as "K = 1, 2"."""
    return "K = " + ", ".join(str(row["order"]) for row in rows) if rows else "no order"


def _counterexamples(rows: list[Record]) -> Iterator[Claim]:
    """Test whether splitting's first subsystem leaves the admissible set in each example."""
    for row in rows:
        fields = ("pressure",) if row["model"] == "euler" else ("density", "flux")
        measured = ", ".join(f"{field} {row[field]:.8g}" for field in fields)
        yield (
            "Paper: one step of splitting's first subsystem leaves the admissible set",
            row["model"],
            f"{row['variant']} (a = {row['a']}): {measured}",
            not row["admissible"],
        )


def _plain_galerkin(runs: list[Record], probed: list[Record]) -> Iterator[tuple[str, str, bool]]:
    """Test whether stochastic Galerkin without a limiter fails at the first time step."""
    # With as many modes as nodes, the polynomial interpolates admissible data.
    projections = [row for row in probed if row["nodes"] > row["order"] + 1 and row["order"] > 0]
    failed = select(projections, sg_failed_step=1)
    if projections:
        measured = f"for {_orders(failed)}"
        if others := [row for row in probed if row not in failed]:
            measured += f"; not for {_orders(others)}"
        yield "Paper: plain SG fails at the first step", measured, failed == projections


def _splitting(runs: list[Record], probed: list[Record]) -> Iterator[tuple[str, str, bool]]:
    """Test whether operator splitting leaves the admissible set during a run."""
    split = select(runs, method="splitting")
    inadmissible = [run for run in split if run["inadmissible_steps"]]
    if split:
        measured = f"after the start, for {_orders(inadmissible)}"
        if broken_down := select(split, status="breakdown"):
            measured += f"; breaks down for {_orders(broken_down)}"
        yield "Paper: splitting leaves the admissible set", measured, bool(inadmissible)


def _cost(runs: list[Record], probed: list[Record]) -> Iterator[tuple[str, str, bool]]:
    """Compare the ratio of IPM's CPU time to hSG's with the paper's, for each `wave_speed`."""
    ipm = {run["order"]: run["solve_seconds"] for run in select(runs, method="ipm", status="ok")}
    hsg_timings = {
        "as configured": [(r["order"], r["solve_seconds"]) for r in select(runs, method="hsg")]
    }
    if distinct(probed, "imaginary_part"):
        hsg_timings = {"with wave_speed: jacobian": hsg_timings["as configured"]}
        hsg_timings["with wave_speed: nodes"] = [
            (r["order"], r["hsg_nodes_seconds"]) for r in probed
        ]
    low, high = PAPER_COST_RATIO
    for variant, seconds in hsg_timings.items():
        if ratios := [ipm[order] / hsg for order, hsg in seconds if hsg and order in ipm]:
            yield (
                f"Paper: IPM costs {low} to {high} times as much as hSG",
                f"median {median(ratios):.1f}, from {min(ratios):.1f} to {max(ratios):.1f} "
                f"over the orders, against hSG {variant}",
                low <= median(ratios) <= high,
            )


def _collocation(runs: list[Record], probed: list[Record]) -> Iterator[tuple[str, str, bool]]:
    """Test whether hSG equals collocation when it has as many modes as nodes, Q = K + 1."""
    for row in probed:
        if (gap := row.get("collocation_gap")) is not None:
            measured = f"K = {row['order']}, Q = {row['nodes']}: they differ by {gap:.0e}"
            yield "Finding: with as many modes as nodes, hSG is collocation", measured, gap < 1e-9


def _eigenvalues(runs: list[Record], probed: list[Record]) -> Iterator[tuple[str, str, bool]]:
    """Test whether the Galerkin Jacobian has complex eigenvalues even after limiting."""
    examined = [row for row in probed if row.get("imaginary_part") is not None]
    if examined:
        complex_at = [row for row in examined if row["imaginary_part"] > 0]
        largest = max(examined, key=lambda row: row["imaginary_part"])
        yield (
            "Finding: the limited Galerkin Jacobian has complex eigenvalues",
            f"for {_orders(complex_at)}; imaginary part up to {largest['imaginary_part']:.2f} "
            f"(K = {largest['order']})",
            complex_at == examined,
        )


def _plateau(rows: list[Record]) -> Iterator[Claim]:
    """Test whether the errors' plateau at high orders is the Monte Carlo reference's noise.

    It is if the errors against Monte Carlo stay below three standard errors, while those against
    the sampling-free reference fall further.
    """
    high_orders = [
        row for row in select(rows, status="ok") if (row["order"] or 0) >= PLATEAU_FROM_ORDER
    ]
    for method in distinct(high_orders, "method"):
        sampled = select(high_orders, method=method, reference="monte_carlo")
        sampling_free = select(high_orders, method=method, reference=rows[0]["reference"])
        if len(sampled) > 1 and sampled != sampling_free:
            noise, plateau = sampled[0]["noise_l1"], [row["mean_l1"] for row in sampled]
            first, last = sampling_free[0]["mean_l1"], sampling_free[-1]["mean_l1"]
            yield (
                "Finding: the error plateau is Monte Carlo noise",
                rows[0]["case"],
                f"{method}, {_orders(sampled)}: L1 error of the mean {min(plateau):.1e} to "
                f"{max(plateau):.1e} against samples whose standard error is {noise:.1e}; "
                f"from {first:.1e} down to {last:.1e} against {rows[0]['reference']}",
                max(plateau) < 3 * noise and last < min(first, min(plateau)) / 2,
            )

"""The paper's claims and this study's findings, each decided by a computed result."""

from collections.abc import Iterator, Sequence
from statistics import median

from hyperuq.study.reporting.formats import write_table
from hyperuq.study.reporting.records import Record, distinct, on_finest_grid, read_records, select

Claim = tuple[str, str, str, bool]  # statement, case, what was measured, whether it holds
PAPER_COST_RATIO = (2, 3)
PLATEAU_FROM_ORDER = 4


def judge_claims(
    sweeps: Sequence[str],
    probes: Sequence[str],
    examples: str,
    plateau: str,
    outputs: Sequence[str],
) -> None:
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
    return "K = " + ", ".join(str(row["order"]) for row in rows) if rows else "no order"


def _counterexamples(rows: list[Record]) -> Iterator[Claim]:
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
    # With as many modes as nodes, the polynomial interpolates admissible data.
    projections = [row for row in probed if row["nodes"] > row["order"] + 1 and row["order"] > 0]
    failed = select(projections, sg_failed_step=1)
    if projections:
        measured = f"for {_orders(failed)}"
        if others := [row for row in probed if row not in failed]:
            measured += f"; not for {_orders(others)}"
        yield "Paper: plain SG fails at the first step", measured, failed == projections


def _splitting(runs: list[Record], probed: list[Record]) -> Iterator[tuple[str, str, bool]]:
    split = select(runs, method="splitting")
    left = [run for run in split if run["inadmissible_steps"]]
    if split:
        measured = f"after the start, for {_orders(left)}"
        if stopped := select(split, status="breakdown"):
            measured += f"; breaks down for {_orders(stopped)}"
        yield "Paper: splitting leaves the admissible set", measured, bool(left)


def _cost(runs: list[Record], probed: list[Record]) -> Iterator[tuple[str, str, bool]]:
    ipm = {run["order"]: run["solve_seconds"] for run in select(runs, method="ipm", status="ok")}
    rules = {
        "as configured": [(r["order"], r["solve_seconds"]) for r in select(runs, method="hsg")]
    }
    if distinct(probed, "imaginary_part"):
        rules = {"with wave_speed: jacobian": rules["as configured"]}
        rules["with wave_speed: nodes"] = [(r["order"], r["hsg_nodes_seconds"]) for r in probed]
    low, high = PAPER_COST_RATIO
    for rule, seconds in rules.items():
        if ratios := [ipm[order] / hsg for order, hsg in seconds if hsg and order in ipm]:
            yield (
                f"Paper: IPM costs {low} to {high} times as much as hSG",
                f"median {median(ratios):.1f}, from {min(ratios):.1f} to {max(ratios):.1f} "
                f"over the orders, against hSG {rule}",
                low <= median(ratios) <= high,
            )


def _collocation(runs: list[Record], probed: list[Record]) -> Iterator[tuple[str, str, bool]]:
    for row in probed:
        if (gap := row.get("collocation_gap")) is not None:
            measured = f"K = {row['order']}, Q = {row['nodes']}: they differ by {gap:.0e}"
            yield "Finding: with as many modes as nodes, hSG is collocation", measured, gap < 1e-9


def _eigenvalues(runs: list[Record], probed: list[Record]) -> Iterator[tuple[str, str, bool]]:
    watched = [row for row in probed if row.get("imaginary_part") is not None]
    if watched:
        complex_at = [row for row in watched if row["imaginary_part"] > 0]
        top = max(watched, key=lambda row: row["imaginary_part"])
        yield (
            "Finding: the limited Galerkin Jacobian has complex eigenvalues",
            f"for {_orders(complex_at)}; imaginary part up to {top['imaginary_part']:.2f} "
            f"(K = {top['order']})",
            complex_at == watched,
        )


def _plateau(rows: list[Record]) -> Iterator[Claim]:
    high = [row for row in select(rows, status="ok") if (row["order"] or 0) >= PLATEAU_FROM_ORDER]
    for method in distinct(high, "method"):
        sampled = select(high, method=method, reference="monte_carlo")
        free = select(high, method=method, reference=rows[0]["reference"])
        if len(sampled) > 1 and sampled != free:
            noise, plateau = sampled[0]["noise_l1"], [row["mean_l1"] for row in sampled]
            first, last = free[0]["mean_l1"], free[-1]["mean_l1"]
            yield (
                "Finding: the error plateau is Monte Carlo noise",
                rows[0]["case"],
                f"{method}, {_orders(sampled)}: L1 error of the mean {min(plateau):.1e} to "
                f"{max(plateau):.1e} against samples whose standard error is {noise:.1e}; "
                f"from {first:.1e} down to {last:.1e} against {rows[0]['reference']}",
                max(plateau) < 3 * noise and last < min(first, min(plateau)) / 2,
            )

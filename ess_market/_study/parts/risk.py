"""Table II and Fig. 10: the worst case, four epsilons and the scenario program."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from ess_market._activation.scenarios import cluster
from ess_market._report import figures as draw
from ess_market._report.document import Figure, Finding, Section, Table
from ess_market._solve.job import Job
from ess_market._solve.text import risk_label
from ess_market._study.context import EPSILONS, Context, Plan
from ess_market._study.outcome import BY_MARKET, EX_POST, PROOF, Outcome, earns_more, tabulate

RISKS = [f"epsilon {epsilon:g}" for epsilon in EPSILONS]


def jobs(context: Context) -> Plan:
    case = context.case
    found = {
        f"scenarios, N = {n}": Job(case, cluster(context.train, case, n)) for n in context.scenarios
    }
    for variant in (*map(context.at_risk, (None, *EPSILONS)), case):
        found[risk_label(variant)] = context.job(variant)
    if context.calibrated:
        for epsilon in EPSILONS[1:]:
            risk = replace(context.at_risk(epsilon).risk, guarantee="calibrated")
            variant = replace(case, risk=risk)
            found[risk_label(variant)] = Job(variant, context.train)
    return found


def section(context: Context, jobs: Plan) -> Section:
    outcomes = {name: context.outcome(job) for name, job in jobs.items()}
    table = tabulate(outcomes, "method", [*PROOF, *BY_MARKET, *EX_POST])
    settled = {name: o.settlement for name, o in outcomes.items() if o.settlement is not None}
    items: list[str | Table | Figure] = [
        "Each schedule is planned on the training days and settled minute by minute on every test "
        "day. Low and high bound the reliability at 95 % confidence. A solve that stops at its "
        "time limit has the status feasible, and its gap says how far from the best it may be.",
        Table("table-2", "Table II. Profit and reliability by method.", table),
    ]
    if settled:
        spread = pd.concat({name: s.distribution() for name, s in settled.items()})
        spread = spread.rename_axis(["method", "part"]).add_suffix(" (EUR)")
        items += [
            Figure(
                "table-2-profit",
                "Daily ex-post profit, and reliability against its promise. Boxes span the "
                "quartiles, and whiskers 5 % to 95 %.",
                draw.risk(settled, {name: _promise(name, jobs[name]) for name in settled}),
            ),
            Table("profit-by-market", "Daily ex-post profit by market.", spread, folded=True),
        ]
    own = outcomes[risk_label(context.case)].schedule
    if own is not None:
        caption = f"Fig. 10. The day-ahead schedule, {risk_label(context.case)}."
        items.append(Figure("fig10-schedule", caption, draw.schedules({"": own})))
    return Section("Risk attitude", items, _findings(outcomes, table))


def _promise(name: str, job: Job) -> float:
    return 1 - job.case.risk.epsilon if name.startswith("epsilon") else 1.0


def _findings(outcomes: dict[str, Outcome], table: pd.DataFrame) -> list[Finding]:
    def named(name: str) -> tuple[str, Outcome]:
        return name, outcomes[name]

    def best(names: list[str]) -> str:
        return str(table.loc[names, "ex post (EUR)"].fillna(-float("inf")).idxmax())

    findings = [
        earns_more("Epsilon 0 beats the worst case.", named(RISKS[0]), named("worst case")),
        earns_more(
            "An inner epsilon is best ex post.",
            named(best(RISKS[1:-1])),
            named(best([RISKS[0], RISKS[-1]])),
        ),
    ]
    risky = table.loc[RISKS[1:]].assign(promise=[100 * (1 - e) for e in EPSILONS[1:]]).dropna()
    if len(risky):
        pairs = zip(risky.promise, risky["reliability (%)"], strict=True)
        findings.append(
            Finding(
                "Ex-post reliability keeps its promise.",
                "; ".join(f"{promise:.0f} % promised gives {got:.1f} %" for promise, got in pairs)
                + ".",
                bool((risky["high (%)"] >= risky.promise).all()),
            )
        )
    scenarios = [name for name in outcomes if name.startswith("scenarios")]
    if scenarios:
        chance, seconds = best(RISKS), table.seconds
        times = "; ".join(
            f"{name} takes {seconds[name]:.1f} s ({table.status[name]})"
            for name in (chance, *scenarios)
        )
        slower = bool(seconds[scenarios].min() > seconds[chance])
        # A solve that was cut short needs at least its time, and an infeasible one shows nothing.
        quickest = chance if slower else seconds[scenarios].idxmin()
        decided = table.status[quickest] == "optimal" and all(
            table.status[name] in ("optimal", "feasible", "unknown")
            for name in (chance, *scenarios)
        )
        findings += [
            Finding(
                "The scenario program is slower.",
                f"{times[0].upper()}{times[1:]}.",
                slower if decided else None,
            ),
            earns_more("The scenario program earns less.", named(chance), named(best(scenarios))),
        ]
    return findings

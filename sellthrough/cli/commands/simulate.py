"""simulate: compare policies on simulated buyers, with no servers."""

from typing import Annotated, Any

import typer

from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.files.values import read_values
from sellthrough.analysis.reports.simulation import simulation_section
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.habits import Habits
from sellthrough.analysis.simulation.study import Scenario, study, terms_by_policy
from sellthrough.cli import file_options, options, simulation_options, terminal
from sellthrough.cli.options import Json, flags_of
from sellthrough.cli.output_files import writes
from sellthrough.cli.simulation_options import (
    Conversion,
    Distribution,
    Policies,
    Report,
    TrafficShape,
    Values,
    policy_names,
)
from sellthrough.sale import fields
from sellthrough.sale.money import to_decimal

MOST_ARRIVALS = 10**7


@writes("report")
@flags_of(options.terms, without=("policy", "starts_at", "ends_at", "repeat_window", "cancel_window", "max_per_buyer"))
@flags_of(simulation_options.habits)
@flags_of(file_options.reading, without=file_options.LOG_ONLY)
def simulate(
    reading: Reading,
    terms: dict[str, Any],
    habits: Habits,
    policy: Policies = None,
    distribution: Distribution = "lognormal",
    values: Values = None,
    conversion: Conversion = "1",
    traffic_shape: TrafficShape = None,
    runs: Annotated[int, typer.Option(min=2, help="Sales to average over.")] = 30,
    arrivals: Annotated[int | None, typer.Option(min=1, help="Buyers who really come. [default: --buyers]")] = None,
    rate: Annotated[float, typer.Option(min=0.01, max=1e6, help="Arrivals a second, on average.")] = 1,
    delay: Annotated[
        float,
        typer.Option(**options.duration(0, 10**7), help="Mean time to pay. Above 0, non-buyers stay silent."),
    ] = 0,
    timed: Annotated[
        bool,
        typer.Option("--timed", help="Tell the policies when the sale ends. --traffic and --traffic-shape do too."),
    ] = False,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Compare policies on the same simulated buyers. By default: 100 items, 1,000 buyers, prices up to 100."""
    real = read_values(values, reading) if values else None
    given = {"stock": 100, "buyers": arrivals or 1_000, **terms}
    if not given.keys() & {"prices", "usual_price"}:
        given.setdefault("max_price", real.ceiling if real else 100)
    count = fields.whole("buyers", arrivals or given["buyers"], 1, MOST_ARRIVALS)
    if timed or traffic_shape is not None or "traffic" in given:
        given["ends_at"] = count / fields.real("rate", rate, 0, 1e6) + 0.001
    policies = terms_by_policy(given, policy_names(policy, terms))
    first = next(iter(policies.values()))
    demand = real or Demand.named(distribution, float(to_decimal(first.max_price, first.currency)))
    demand = demand.wanted_by(simulation_options.conversion_share(conversion))
    rate, delay = fields.real("rate", rate, 0, 1e6), fields.real("delay", delay, 0, 1e7)
    scenario = Scenario(demand, count, rate, delay, habits, simulation_options.shape_name(traffic_shape, first))
    sales = scenario.most_sales_run(len(policies) + bool(first.usual_price), runs)
    with terminal.progress("simulating", sales) as advance:
        figures, examples = study(scenario, policies, runs, lambda: advance(1))
    terminal.present("Simulation", figures, [simulation_section(figures, examples, scenario)], as_json, report)

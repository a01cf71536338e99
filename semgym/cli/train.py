from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.groups import Work
from semgym.cli.output import Files, Output, check_targets


def run(
    market: Annotated[str, Argument(metavar="MARKET", help="A scenario, a market file, or a family of markets.")],
    *,
    output: Annotated[str, Option("-o", "--output", metavar="PATH", help="Where the agent goes, such as agent.npz.")],
    algo: Annotated[
        str | None,
        Option(metavar="NAME", help="maskable-ppo (the default for a market), graph (for a family), ppo, a2c or sac."),
    ] = None,
    start: Annotated[
        str | None, Option("--from", metavar="AGENT", help="Go on from this saved agent, or from a generalist.")
    ] = None,
    env: Annotated[str | None, Option(metavar="NAME", help=f"The env to train on: {o.ENVS}.")] = None,
    steps: o.Steps = None,
    n: o.Replica = 1,
    seed: o.Seed = 0,
    seeds: o.Seeds = 1,
    reward: Annotated[
        str | None, Option(metavar="NAME", help="rank or placement. The default is the family's own, or rank.")
    ] = None,
    greedy: Annotated[
        bool | None, Option("--greedy/--no-greedy", help="Whether it must give the best class in stock.")
    ] = None,
    max_violations: Annotated[
        float | None, Option(metavar="V", help="Let it refuse or downgrade, at most V times per arrival on average.")
    ] = None,
    plot: Annotated[str | None, o.OutputOption(metavar="FILE", help="Plot the learning curves.")] = None,
    csv: o.Csv = None,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Train an agent and save it.

    PATH holds the best so far, so Ctrl-C loses nothing.
    """
    from semgym.errors import whole
    from semgym.families.family import load_family
    from semgym.policy.trainers import train_seeds
    from semgym.report.table import Table, figure

    numbers = range(seed, seed + whole(seeds, "seeds"))
    target = Path(output)
    paths = [output] if seeds == 1 else [str(target.parent / f"{target.stem}-seed{i}{target.suffix}") for i in numbers]
    check_targets([*paths, plot, csv], [market])
    check_targets([plot, csv], [start])
    files = Files(None, csv, plot, [])
    workers = work.workers()
    agents = train_seeds(
        load_family(market).replica(n),
        algo,
        numbers,
        paths,
        env=env,
        steps=steps,
        reward=reward,
        greedy=greedy,
        start=start,
        max_violations=max_violations,
        workers=workers,
    )
    points = [(agent.seed, int(step), score) for agent in agents for step, score in agent.curve.tolist()]
    written = files.write("", [], seed, [("seed", "steps", "reward"), *points], agents)
    table = Table(
        f"{agents[0].algo} on {agents[0].env_id}",
        ["saved as", "seed", "best at step", "reward at the start", "reward at best"],
        [
            [
                path,
                str(a.seed),
                f"{a.steps:,}",
                figure(a.curve[0, 1]),
                figure(a.curve[a.curve[:, 0] == a.steps, 1].max()),
            ]
            for path, a in zip(paths, agents)
        ],
        "Rewards are on the episodes that chose the best agent. For a figure to publish, use `semgym compare`.",
    )
    saved = [
        {"path": path, "seed": a.seed, "steps": a.steps, "env": a.env_id, "curve": a.curve.tolist()}
        for path, a in zip(paths, agents)
    ]
    return Output({"algo": agents[0].algo, "agents": saved}, [table, *written])

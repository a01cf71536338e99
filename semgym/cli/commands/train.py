"""``semgym train``: trains agents and saves them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.groups import Learning, Work
from semgym.cli.output import Files, Output, check_targets
from semgym.errors import InputError, whole

if TYPE_CHECKING:
    from semgym.policy.saved import SavedAgent
    from semgym.report.table import Table


def run(
    market: Annotated[
        str,
        Argument(
            metavar="MARKET", help="A scenario, a market file, a family, a table with --supply, or dataset:resort."
        ),
    ],
    *,
    output: Annotated[
        str, Option("-o", "--output", metavar="PATH", help="The file to save the agent in, such as agent.npz.")
    ],
    algo: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="maskable-ppo (default), graph (for a family), prices (for a history), ppo, a2c or sac.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        Option("--from", metavar="AGENT", help="Continue training this saved agent, or a shipped generalist."),
    ] = None,
    env: Annotated[str | None, Option(metavar="NAME", help=f"The env to train on: {o.ENVS}.")] = None,
    steps: o.Steps = None,
    n: o.Replica = 1,
    seed: o.Seed = 0,
    seeds: o.Seeds = 1,
    reward: Annotated[
        str | None,
        Option(metavar="NAME", help="The reward: rank or placement. The default is the family's own, or rank."),
    ] = None,
    greedy: Annotated[
        bool | None,
        Option("--greedy/--no-greedy", help="Whether the agent must give an arrival one of her best free objects."),
    ] = None,
    max_violations: Annotated[
        float | None,
        Option(metavar="V", help="Let the agent deny at most this share of arrivals their best free objects."),
    ] = None,
    plot: Annotated[str | None, o.OutputOption(metavar="FILE", help="Plot the learning curves.")] = None,
    csv: o.Csv = None,
    learning: Learning,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Train an agent and save it.

    The file always holds the best agent so far, so you can stop with Ctrl-C.
    """
    from semgym.market.families.family import load_family
    from semgym.policy.training import train_seeds

    training_seeds = range(seed, seed + whole(seeds, "seeds"))
    paths = _agent_paths(output, training_seeds)
    check_targets([*paths, plot, csv], inputs=[market, learning.supply])
    check_targets([plot, csv], inputs=[start])  # an agent may replace the agent that it started from
    files = Files(report=None, csv=csv, plot=plot, inputs=[])
    workers = work.workers()

    lead = []
    past, future = learning.parts(market) or (None, None)
    if history := past or future:
        if n != 1:
            raise InputError("--n scales a market, and this is a history.")
        lead = [*history.notes, f"Trained on {history.describe()}."]

    agents = train_seeds(
        history or load_family(market).replica(n),
        algo,
        training_seeds,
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
    rows = [("seed", "steps", "reward"), *points]
    written = files.write(title="", parts=[], seed=seed, rows=rows, result=agents)
    return Output(_document(agents, paths), [*lead, _table(agents, paths), *written])


def _agent_paths(output: str, seeds: range) -> list[str]:
    """Where each seed's agent is saved. With several seeds, agent.npz becomes agent-seed0.npz and so on."""
    if len(seeds) == 1:
        return [output]
    target = Path(output)
    return [str(target.parent / f"{target.stem}-seed{seed}{target.suffix}") for seed in seeds]


def _document(agents: "list[SavedAgent]", paths: list[str]) -> dict[str, Any]:
    saved = [
        {"path": path, "seed": agent.seed, "steps": agent.steps, "env": agent.env_id, "curve": agent.curve.tolist()}
        for path, agent in zip(paths, agents)
    ]
    return {"algo": agents[0].algo, "agents": saved}


def _table(agents: "list[SavedAgent]", paths: list[str]) -> "Table":
    from semgym.report.table import Table, figure

    rows = []
    for path, agent in zip(paths, agents):
        steps, rewards = agent.curve.T
        best_reward = rewards[steps == agent.steps].max()
        rows.append([path, str(agent.seed), f"{agent.steps:,}", figure(rewards[0]), figure(best_reward)])

    header = ["saved as", "seed", "best at step", "reward at the start", "reward at best"]
    note = "Rewards are on the episodes that chose the best agent. For a figure to publish, use compare or replay."
    return Table(f"{agents[0].algo} on {agents[0].env_id}", header, rows, note)

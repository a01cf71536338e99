"""Times semgym beside its peers.

    pip install --no-deps socialchoicekit
    python benchmarks/speed.py wpi.toml

Without a market file, a generated market of the WPI market's size stands in.
"""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array
from timing import duration, machine, markdown, race

import semgym
from semgym.envs.arrival import ArrivalEnv
from semgym.envs.sequential import SequentialEnv
from semgym.market.rewards import edge_utility
from semgym.policy.player import Player
from semgym.policy.spec import adapt


def strict_ranks():
    return np.random.default_rng(0).permuted(np.tile(np.arange(200), (200, 1)), axis=1)


def strict_rankings(fresh):
    """``fresh`` takes the array of ranks, and returns what makes a market that nothing was worked out for yet."""
    from socialchoicekit.profile_utils import StrictCompleteProfile
    from socialchoicekit.randomized_allocation import ProbabilisticSerial

    ranks = strict_ranks()
    market = fresh(ranks)
    works = (
        lambda: semgym.solve(market()).lotteries[0, :, :-1],
        lambda: ProbabilisticSerial().bistochastic(StrictCompleteProfile.of(ranks + 1)),
    )
    if np.abs(works[0]() - works[1]()).max() > 1e-6:
        raise SystemExit("semgym and socialchoicekit disagree")
    return race(*works, rounds=15)


def from_the_array(ranks):
    return lambda: semgym.Market.from_ranks(ranks)


def built_beforehand(ranks):
    return [semgym.Market.from_ranks(ranks) for _ in range(17)].pop


def without_its_graph(ranks):
    market = semgym.Market.from_ranks(ranks)
    return lambda: replace(market)


def building():
    ranks = strict_ranks()
    mapping = semgym.Market.from_ranks(ranks).to_dict()
    return race(from_the_array(ranks), lambda: semgym.Market.from_dict(mapping).graph)


def fluid_programme(market):
    """The single fluid programme, over the acceptable pairs only. Building it isn't timed."""
    graph = market.graph
    edges = np.flatnonzero(graph.edge_object < graph.objects)
    rows = np.concatenate([graph.edge_type[edges], graph.types + graph.edge_object[edges]])
    matrix = coo_array(
        (np.ones(len(rows)), (rows, np.tile(np.arange(len(edges)), 2))), (graph.types + graph.objects, len(edges))
    )
    cost, limits = -edge_utility(market)[edges], np.concatenate([market.mass.sum(0), market.supply])
    return lambda: linprog(cost, A_ub=matrix, b_ub=limits, method="highs")


def episodes(name, market, count=1):
    env, policy = gym.make("SemGym/Matching-v0", market=market), semgym.make_policy(name, market)

    def work():
        observation, _ = env.reset(seed=0)
        for _ in range(count * market.periods):
            observation, _, over, _, _ = env.step(policy.predict(observation)[0])
            if over:
                observation, _ = env.reset()

    return work


def random_steps(env, count):
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, single = [env.action_space.sample() for _ in range(count)], isinstance(env, gym.Env)

    def work():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    return work


def steps(name, count=20_000):
    envs = gym.make(f"SemGym/{name}", market="two-homes", n=25), gym.make("CartPole-v1")
    return [seconds / count for seconds in race(*(random_steps(env, count) for env in envs))]


def vector_steps(count=1010):
    envs = gym.make_vec("SemGym/Sequential-v0", 1024, market="two-homes", n=25), gym.make_vec("CartPole-v1", 1024)
    return [seconds / count / 1024 for seconds in race(*(random_steps(env, count) for env in envs), rounds=21)]


class GeneralDriverEnv(ArrivalEnv):
    """Sequential-v0 without its compiled driver."""

    interface_class = SequentialEnv.interface_class


def drivers(count=20_000):
    envs = SequentialEnv("two-homes", n=25), GeneralDriverEnv("two-homes", n=25)
    return [seconds / count for seconds in race(*(random_steps(env, count) for env in envs))]


def whole_episodes(count=20):
    market = semgym.Market.from_ranks(np.where(np.random.default_rng(0).random((100, 100)) < 0.05, 0, -1), periods=100)
    player, seeds = adapt("ranking", market).player(market), np.arange(count)
    return [seconds / count for seconds in race(lambda: player.play(seeds), lambda: Player.play(player, seeds))]


def sem_steps(count=1000):
    works = (episodes("sem", semgym.load_market("two-homes", n), count) for n in (10**6, 10**3))
    return [seconds / count / 4 for seconds in race(*works)]


def start_up(*command):
    commands = command, (sys.executable, "-c", "import gymnasium")
    return race(
        *(lambda each=each: subprocess.run(each, check=True, capture_output=True) for each in commands), rounds=15
    )


def main():
    if len(sys.argv) > 1:
        name, market = Path(sys.argv[1]).name, semgym.load_market(sys.argv[1])
    else:
        size = {"types": 928, "objects": 46, "periods": 16, "arrivals_per_period": 58}
        name, market = "a generated market", semgym.random_market(0, **size, ties=0.9, listed=15)
    cartpole = "CartPole-v1"
    rows = [
        ("`from_ranks`, 200 strict rankings of 200 objects", "The same from a mapping", building),
        ("`solve` on that market, fresh", "socialchoicekit", lambda: strict_rankings(built_beforehand)),
        ("Both, from the array", "socialchoicekit", lambda: strict_rankings(from_the_array)),
        (
            "`solve`, building the graph from rankings",
            "socialchoicekit",
            lambda: strict_rankings(without_its_graph),
        ),
        (
            f"`solve`, {name}",
            "HiGHS, fluid programme",
            lambda: race(lambda: semgym.solve(market), fluid_programme(market)),
        ),
        (
            f"A SEM episode, {name}",
            "`fluid-lp`",
            lambda: race(episodes("sem", market), episodes("fluid-lp", market)),
        ),
        ("A `Sequential-v0` step", cartpole, lambda: steps("Sequential-v0")),
        ("The same, in 1,024 vector envs", f"{cartpole}, vector", vector_steps),
        ("A `Sequential-v0` step, unwrapped", "The same by the general driver", drivers),
        ("A `ranking` episode of 100 lone arrivals, in one call", "The same, period by period", whole_episodes),
        ("A `Matching-v0` step", cartpole, lambda: steps("Matching-v0")),
        ("A `PostedPrice-v0` step", cartpole, lambda: steps("PostedPrice-v0")),
        ("A SEM step, a million arrivals", "The same, a thousand", sem_steps),
        ("`import semgym`", "`import gymnasium`", lambda: start_up(sys.executable, "-c", "import semgym")),
        (
            "`semgym --help`",
            "`import gymnasium`",
            lambda: start_up(Path(sys.executable).with_name("semgym"), "--help"),
        ),
    ]
    table = []
    for work, peer, measure in rows:
        try:
            ours, theirs = measure()
        except ImportError as error:
            print(f"Skipped {work}: {error}", file=sys.stderr)
            continue
        table.append([work, duration(ours), peer, duration(theirs), f"{theirs / ours:.3g}×"])
    print(markdown(["Work", "Time", "Peer", "Peer's time", "Speed-up"], table), machine(), sep="\n\n")


if __name__ == "__main__":
    main()

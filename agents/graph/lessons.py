"""What the graph learner learns from: states of one market, each with the right prices or with how a choice fared."""

import math
from typing import Any, NamedTuple

import numpy as np

from semgym.envs.batch import NOBODY
from semgym.envs.graph_batch import GraphBatch
from semgym.envs.graph_view import GraphView, Observations, Padding
from semgym.envs.world import build_world
from semgym.evaluation.episodes import advance_all, start
from semgym.evaluation.optimum import value_tables
from semgym.families.arrays import Instance
from semgym.market.market import Market
from semgym.market.rewards import edge_utility
from semgym.networks.prices import PriceNetwork, scaled_gains

TEMPERATURE = 0.03  # of the choices that are tried, in rewards scaled to 1
STATIC = ("ranks", "rewards")  # a lesson keeps one row of these
_MOST_UPDATES = 150_000_000  # states × edges × periods, which take about a tenth of a second
_TOP_STATES = 12_000  # with inflow, supply is cut off to stay near this
_TWINS = 6  # plays of each episode
_MOST_ROWS = 512


class Lesson(NamedTuple):
    """``rows`` has observations, and then ``prices``, or ``action``, ``log_chance`` and ``advantage``."""

    rows: Observations

    @property
    def size(self) -> int:
        return len(self.rows["supply"])

    @property
    def padding(self) -> Padding:
        return Padding(self.rows["arrival"].shape[1], self.rows["supply"].shape[1])


def exact_levels(market: Market) -> list[int] | None:
    """How many levels of each object's supply the exact programme needs, or None if it is out of quick reach."""
    if market.process != "fixed" or market.arrivals_per_period.max() > 1 or market.mix_concentration is not None:
        return None
    if market.dynamics.has_stays and (market.dynamics.has_inflow or market.dynamics.shared_hazard is None):
        return None
    levels = market.supply + 1
    if market.dynamics.has_inflow:
        top = max(int(_TOP_STATES ** (1 / len(levels))), 6, *levels)
        levels = np.minimum(levels + 1 + np.ceil(market.dynamics.inflow.sum(0)), top).astype(int)
    updates = math.prod(levels.tolist()) * len(market.graph.edge_type) * market.periods
    return levels.tolist() if updates <= _MOST_UPDATES else None


def exact_lesson(instance: Instance, levels: list[int], greedy: bool, rng: np.random.Generator) -> Lesson:
    """States that a slightly noisy optimal policy meets, each with the exact value of a unit of each object."""
    market = instance.market
    graph = instance.market.graph
    gains, _ = scaled_gains(graph, edge_utility(*instance))
    values = value_tables(market, gains, np.inf if greedy else 0.0, levels)
    world = build_world(market)
    wanted = int(np.clip((values[0].size * market.periods) ** 0.5 / 3, 24, 256))  # a dearer programme is used more
    episodes = max(8, -(-wanted // market.periods))
    state = start(world, market, rng.integers(2**63, size=episodes).tolist())
    worth = graph.dense(gains - 1e3 * greedy * graph.edge_rank, -np.inf)
    noise = 0.3 * rng.random((episodes, 1)) ** 2
    strides = np.array(values[0].strides) // values[0].itemsize
    occupancy = (state.occupancy.units, state.occupancy.returns) if market.dynamics.has_stays else ()
    edge_of = graph.dense(np.arange(len(gains)))
    met = []
    for period in range(market.periods - 1):  # in the last, every price is 0
        np.minimum(state.supply, np.array(levels) - 1, out=state.supply)
        at = state.supply @ strides
        after = values[period + 1].ravel()
        stocked = state.supply > 0
        prices = after[at, None] - after[at[:, None] - strides * stocked]
        for i in np.flatnonzero(stocked.any(1)):
            met.append((period, state.supply[i].copy(), prices[i], *(each[i].copy() for each in occupancy)))
        scores = worth[state.waiting.argmax(1)] + noise * rng.normal(size=(episodes, graph.objects + 1))
        scores[:, :-1] -= np.where(stocked, prices, np.inf)
        choices = np.where(state.waiting.any(1), scores.argmax(1), graph.objects)
        state.supply[:] -= choices[:, None] == np.arange(graph.objects)
        if occupancy:
            state.occupancy.admitted[np.arange(episodes), edge_of[state.waiting.argmax(1), choices]] = (
                state.waiting.sum(1)
            )
        advance_all(world, state)
    return _priced_states(instance, [met[i] for i in rng.permutation(len(met))[:wanted]])


def _priced_states(instance: Instance, states: list[Any]) -> Lesson:
    """Each state is its period, supply and prices; and with stays, all its units and its expected returns."""
    market = instance.market
    view = GraphView(*instance, Padding(len(market.types), len(market.objects)))
    rows = view.padding.blank(len(states))
    nobody = np.zeros(0, np.int64)
    mask = np.ones(len(market.objects) + 1)
    view.start(rows, slice(1))
    for i, (period, supply, _, *stays) in enumerate(states):
        occupants = (stays[0] - supply, stays[1]) if stays else ()
        view.observe(rows, i, view.forecaster.after(nobody, np.zeros(period + 1), *occupants), -1, nobody, supply, mask)
    rows["prices"] = np.array([prices for _, _, prices, *_ in states], np.float32).reshape(rows["supply"].shape)
    return Lesson(rows | {key: rows[key][:1].copy() for key in STATIC})


def played_lesson(instance: Instance, network: PriceNetwork, greedy: bool, rng: np.random.Generator) -> Lesson:
    """One episode, played several times on the same arrivals. Each play is judged against the mean of the others."""
    batch = GraphBatch(instance, 1, None, _TWINS, greedy, "train", None, None)
    seed = rng.integers(2**63)
    for i in range(_TWINS):
        batch.seed(i, np.random.default_rng(seed))
    seen, _, over, _ = batch.reset(np.ones(_TWINS, bool))
    static = {key: seen[key][:1] for key in STATIC}
    returns = np.zeros(_TWINS)
    choices = []
    while not over.all():
        actions = seen["action_mask"].argmax(1)
        for i in np.flatnonzero(seen["action_mask"].sum(1) > 1).tolist():
            row = {key: table[i] for key, table in seen.items()}
            logits = network.scores(row, row["action_mask"] > 0) / TEMPERATURE
            actions[i] = np.argmax(logits + rng.gumbel(size=len(logits)))
            row |= {"action": actions[i], "log_chance": logits[actions[i]] - np.logaddexp.reduce(logits), "twin": i}
            choices.append({key: np.array(value) for key, value in row.items() if key not in STATIC})
        seen, rewards, over, _ = batch.step(actions, NOBODY)
        returns += rewards
    _, scale = scaled_gains(instance.market.graph, edge_utility(*instance))
    advantages = (returns - returns.mean()) * _TWINS / (_TWINS - 1) / scale
    kept = [choices[i] for i in rng.permutation(len(choices))[:_MOST_ROWS]] if np.ptp(advantages) > 1e-9 else []
    if not kept:
        return Lesson(batch.padding.blank(0))
    rows = {key: np.array([choice[key] for choice in kept]) for key in kept[0]}
    return Lesson(rows | static | {"advantage": advantages[rows.pop("twin")]})


def minibatches(lessons: list[Lesson], rng: np.random.Generator, size: int) -> list[list[tuple[Lesson, np.ndarray]]]:
    """Shuffled rows of several lessons each, with markets of like size together so that little is padding."""
    ordered = sorted(
        (each for each in lessons if each.size), key=lambda each: (each.padding.objects // 2, each.padding)
    )
    result = []
    for first in range(0, len(ordered), 24):
        group = ordered[first : first + 24]
        cells = max(each.padding.types * each.padding.objects for each in group)
        count = max(1, round(sum(each.size for each in group) / np.clip(1_000_000 // cells, 8, size)))
        parts = [np.array_split(rng.permutation(each.size), count) for each in group]
        result += [[(each, rows[i]) for each, rows in zip(group, parts) if len(rows[i])] for i in range(count)]
    return [result[i] for i in rng.permutation(len(result)) if result[i]]


def padded(parts: list[tuple[Lesson, np.ndarray]]) -> Observations:
    """One batch of tables, in which the outside option is still the last column."""
    padding = Padding(*np.max([lesson.padding for lesson, _ in parts], axis=0).tolist())
    total = sum(len(rows) for _, rows in parts)
    out = padding.blank(total) | {"prices": np.zeros((total, padding.objects), np.float32)}
    out |= {key: np.zeros(total, np.float32) for key in ("is_exact", "action", "log_chance", "advantage")}
    out["ranks"][:] = -1
    at = 0
    for lesson, rows in parts:
        here = slice(at, at + len(rows))
        objects = lesson.padding.objects
        for key in out.keys() & lesson.rows.keys():
            table = lesson.rows[key] if key in STATIC else lesson.rows[key][rows]
            corner = out[key][(here, *map(slice, table.shape[1:-1]))]
            if key in (*STATIC, "action_mask"):
                corner[..., :objects] = table[..., :-1]
                corner[..., -1] = table[..., -1]
            elif key == "action":
                corner[:] = np.where(table == objects, padding.objects, table)
            else:
                corner[..., : table.shape[-1]] = table
        out["is_exact"][here] = "prices" in lesson.rows
        at = at + len(rows)
    return out

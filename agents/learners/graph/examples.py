"""The graph learner's training examples, and how they are cut into minibatches."""

from typing import NamedTuple

import numpy as np

from semgym.envs.graph_interface import Observations, Padding
from semgym.envs.staged_interface import HORIZON_KEYS
from semgym.policy.networks.design import OBJECT_HINTS, TYPE_HINTS
from semgym.policy.networks.prices import PriceNetwork, observed_hints

STATIC_KEYS = ("ranks", "rewards")  # the parts of an observation that never change within a market
_OUTSIDE_LAST_KEYS = ("ranks", "rewards", "action_mask")  # the parts whose last column is the outside option
_MARKETS_IN_A_BATCH = 24
_MOST_CELLS = 1_000_000  # rows × types × objects in a minibatch
_FEWEST_ROWS = 8  # in a minibatch, however large its markets


def learned_from(observation: Observations, network: PriceNetwork) -> Observations:
    """The changing parts of one observation, with the network's hints in place of the horizon that they come from."""
    kept = {key: table.copy() for key, table in observation.items() if key not in (*STATIC_KEYS, *HORIZON_KEYS)}
    if not network.reads_hints:
        return kept
    hints = observed_hints(observation, network.greedy)
    return kept | {key: table.astype(np.float32) for key, table in hints._asdict().items()}


def stacked(rows: list[Observations]) -> Observations:
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


class Examples(NamedTuple):
    """Training examples from one market, one to a row."""

    observations: Observations  # Graph-v0's, with a single row for each of STATIC_KEYS, and any hints
    targets: dict[str, np.ndarray]  # the exact (K, X) "prices", or a rollout's "action", "log_chance" and "advantage"

    @property
    def size(self) -> int:
        return len(self.observations["supply"])

    @property
    def padding(self) -> Padding:
        return Padding(types=self.observations["arrival"].shape[1], objects=self.observations["supply"].shape[1])


Minibatch = list[tuple[Examples, np.ndarray]]  # some markets' examples, each with the numbers of the rows to take


def minibatches(pool: list[Examples], rng: np.random.Generator, batch_size: int) -> list[Minibatch]:
    """Deal every example into shuffled minibatches. Markets of like size go together, so that little is padding."""
    by_size = sorted((each for each in pool if each.size), key=lambda each: (each.padding.objects // 2, each.padding))

    batches = []
    for first in range(0, len(by_size), _MARKETS_IN_A_BATCH):
        markets = by_size[first : first + _MARKETS_IN_A_BATCH]
        cells = max(each.padding.types * each.padding.objects for each in markets)
        rows_in_a_batch = np.clip(_MOST_CELLS // cells, _FEWEST_ROWS, batch_size)
        count = max(1, round(sum(each.size for each in markets) / rows_in_a_batch))

        splits = [np.array_split(rng.permutation(each.size), count) for each in markets]
        for i in range(count):
            batches.append([(each, rows[i]) for each, rows in zip(markets, splits) if len(rows[i])])

    return [batches[i] for i in rng.permutation(len(batches)) if batches[i]]


def collate(minibatch: Minibatch) -> dict[str, np.ndarray]:
    """Stack a minibatch's observations and targets, padded to its largest market.

    The outside option stays the last column. "is_exact" marks the rows whose targets are prices.
    """
    padding = Padding(*np.max([examples.padding for examples, _ in minibatch], axis=0).tolist())
    size = sum(len(rows) for _, rows in minibatch)

    batch = padding.blank(size)
    batch["ranks"][:] = -1  # unacceptable
    batch["object_hints"] = np.zeros((size, padding.objects, OBJECT_HINTS), np.float32)
    batch["type_hints"] = np.zeros((size, padding.types, TYPE_HINTS), np.float32)
    for key in ("prices", "planned_prices", "leeway"):
        batch[key] = np.zeros((size, *padding), np.float32)
    for key in ("is_exact", "action", "log_chance", "advantage"):
        batch[key] = np.zeros(size, np.float32)

    first = 0
    for examples, rows in minibatch:
        here = slice(first, first + len(rows))
        first = here.stop
        batch["is_exact"][here] = "prices" in examples.targets

        for key, table in (examples.observations | examples.targets).items():
            source = table if key in STATIC_KEYS else table[rows]
            destination = batch[key][here]
            if key in _OUTSIDE_LAST_KEYS:
                _fill_corner(destination[..., :-1], source[..., :-1])
                _fill_corner(destination[..., -1], source[..., -1])
            elif key == "action":
                is_outside = source == examples.padding.objects
                destination[:] = np.where(is_outside, padding.objects, source)
            else:
                _fill_corner(destination, source)
    return batch


def _fill_corner(destination: np.ndarray, source: np.ndarray) -> None:
    """Copy ``source`` into every row of ``destination``, at the start of each later axis."""
    destination[:, *map(slice, source.shape[1:])] = source

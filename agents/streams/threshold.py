"""The simple rule to beat on a history."""

from functools import lru_cache
from itertools import product

import numpy as np

from semgym.envs.catalog import STREAM
from semgym.envs.stream_driver import history_driver
from semgym.market.history import History
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.policy.networks.stream_rules import StreamRule, total_rewards
from semgym.policy.saved import SavedAgent

_DEFAULT = 0.7, 0.4, 1.0
_LEVELS = 0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.2, 1.5, 2
_UPGRADES = 0, 0.2, 0.4, 0.6, 1
_POWERS = 0.5, 1, 2, 4
_TUNING_ARRIVALS = 40_000  # that each setting plays, in several episodes
_FEWEST_EPISODES, _MOST_EPISODES = 3, 20


def threshold(
    market: Market, past: History | None = None, reward: Reward = "rank", forecast: Market | None = None
) -> SavedAgent:
    """Gives the least wanted object whose floor the arrival's rate meets. Floors rise as an object fills. Not greedy.

    An object's floor is the recent mean rate, times (level + upgrade), times its occupancy to a power. The upgrade
    counts for all but the least wanted of the objects that she accepts. The three numbers are tuned on ``past``.
    Any ``forecast`` is ignored.
    """
    weights = _DEFAULT if past is None else _tuned(past, str(reward))
    return SavedAgent(None, STREAM, network=StreamRule(np.array(weights)), greedy=False, algo="threshold")


@lru_cache(maxsize=4)
def _tuned(past: History, reward: str) -> tuple[float, ...]:
    window = min(len(past), _TUNING_ARRIVALS // _FEWEST_EPISODES + 1000)
    driver = history_driver(past, reward, greedy=False, window=window)
    keys = np.arange(np.clip(_TUNING_ARRIVALS // window, _FEWEST_EPISODES, _MOST_EPISODES))

    settings = [_DEFAULT, *product(_LEVELS, _UPGRADES, _POWERS)]
    return max(settings, key=lambda each: total_rewards(driver, np.tile(each, (len(keys), 1)), keys).sum())

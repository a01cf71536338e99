"""The policy of the tutorial on benchmarks."""

import numpy as np


def most_left(market):
    """Of her best objects in stock, give the one with the most units left."""

    def act(observation, action_masks):
        units = np.append(observation["supply"], 0)  # the last action is "nothing"
        return np.argmax(np.where(action_masks, units, -1))

    act.env_id = "Graph-v0"
    return act

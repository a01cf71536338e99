"""The game in which all of a period's arrivals report at once."""

from typing import TYPE_CHECKING

from semgym.errors import InputError
from semgym.market.files import MarketLike
from semgym.market.rewards import Reward
from semgym.policy.protocol import PolicyLike

if TYPE_CHECKING:
    from semgym.incentives.parallel_env import MisreportGame
    from semgym.incentives.seated_game import SeatedGame


def misreport_game(
    market: MarketLike = "contested",
    mechanism: PolicyLike = "sem",
    *,
    n: int = 1,
    reward: Reward = "rank",
    seats: bool = False,
    allow_pickle: bool = False,
) -> "MisreportGame | SeatedGame":
    """Make a PettingZoo ``ParallelEnv`` in which every arrival may misreport her ranking.

    This function needs the ``games`` extra.

    Args:
        market: The market to play. The mechanism's forecast is the market's arrivals with their true rankings.
        mechanism: The policy that places the agents. It must accept rankings that no type in the market has.
        n: Multiplies the arrivals and the supply.
        reward: The agents' true utilities: ``"rank"``, ``"placement"`` or a K × X table.
        seats: Whether the env's agents are a fixed set of seats, which each period's arrivals fill. SuperSuit's vector
            envs need seats if the market has several periods, or a Poisson number of arrivals.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.

    Returns:
        The env, in which a step is one period. Without seats, an agent exists only for the step in which she arrives.
    """
    try:
        from semgym.incentives.parallel_env import MisreportGame
        from semgym.incentives.seated_game import SeatedGame
    except ImportError:
        raise InputError(
            "The game needs PettingZoo, which semgym's games extra installs. "
            "In a checkout run `pip install '.[games]'`; elsewhere, `pip install pettingzoo`."
        ) from None

    game = MisreportGame(market, mechanism, n, reward, allow_pickle)
    return SeatedGame(game) if seats else game

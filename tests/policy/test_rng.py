import numpy as np
import pytest

import semgym


class Coin(semgym.Policy):
    """Gives each lone arrival home a by the toss of a coin, while it lasts."""

    def prepare(self):
        self.toss = self.rng.random  # which must follow each new seed too

    def lottery(self, period, arrivals, supply):
        graph = self.market.graph
        return 1.0 * (graph.edge_object == (0 if supply[0] and self.toss() < 0.3 else graph.objects))


class CoinByPredict(Coin):
    def predict(self, *arguments, **options):
        return super().predict(*arguments, **options)


@pytest.mark.parametrize("kind", [Coin, CoinByPredict])
def test_each_episode_has_its_own_draws_whatever_came_before(kind):
    policy = kind("two-homes")
    first = semgym.evaluate(policy, "two-homes", 40)["reward"]
    assert len(set(first)) == 3
    assert semgym.evaluate(policy, "two-homes", 40)["reward"].tolist() == first.tolist()
    assert semgym.evaluate(policy, "two-homes", 40, seed=1)["reward"].tolist() != first.tolist()


def test_the_generator_follows_the_seed_and_shares_no_draws_with_an_env():
    draws = [Coin("two-homes", seed=seed).rng.random() for seed in (1, 1, 2)]
    assert draws[0] == draws[1] != draws[2]
    assert draws[0] != np.random.default_rng(1).random()


def test_a_subclass_keeps_a_generator_of_its_own():
    class Own(Coin):
        def prepare(self):
            self.rng = np.random.RandomState(5)
            super().prepare()

    policy = Own("two-homes")
    semgym.evaluate(policy, "two-homes", 5)
    assert isinstance(policy.rng, np.random.RandomState)

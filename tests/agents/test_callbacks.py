import pytest

import semgym

sb3_contrib = pytest.importorskip("sb3_contrib")


def trained(callback):
    from semgym_agents.vec_env import MarketVecEnv

    envs = MarketVecEnv("Sequential-v0", num_envs=4, market="two-homes")
    model = sb3_contrib.MaskablePPO("MlpPolicy", envs, n_steps=16, batch_size=64, n_epochs=2, seed=0)
    return model.learn(192, callback=callback)


def test_the_curve_ends_at_the_models_score_and_leaves_its_training_alone():
    from semgym_agents.callbacks import CompareCallback

    callback = CompareCallback("two-homes", episodes=20, eval_freq=100)
    with pytest.raises(semgym.InputError, match="no curve yet"):
        callback.plot()
    model = trained(callback)

    ours, sem = (semgym.evaluate(each, "two-homes", episodes=20).interval("reward").mean for each in (model, "sem"))
    assert list(callback.curve) == [0, 100, 192]
    assert callback.curve[192]["reward_less_sem"].mean == pytest.approx(ours - sem)
    assert (model.policy.parameters_to_vector() == trained(None).policy.parameters_to_vector()).all()
    assert len(callback.plot().axes) == 3

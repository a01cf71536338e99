"""Checks the audit's verdicts and times.

python benchmarks/audit.py controls --seeds 20
python benchmarks/audit.py scenarios hospital hosting
python benchmarks/audit.py model hospital foster
python benchmarks/audit.py built-in hospital
"""

import argparse
import sys
import time
from collections import Counter

from controls import CONTROLS, FORMS, PROPERTIES

import semgym
from semgym._internal.plugins import registered


def timed_audit(market, policies, **options):
    start = time.perf_counter()
    result = semgym.audit(market, policies, **options)
    return result, time.perf_counter() - start


def check_controls(seeds):
    print("| Control | Form | Right | Inconclusive | Wrong | Seconds |\n|---|---|---|---|---|---|")
    for control in CONTROLS:
        for form in control.forms:
            verdicts = Counter()
            longest = 0.0
            for seed in seeds:
                result, seconds = timed_audit(control.market, {"it": control.policy(form, seed)}, seed=seed)
                longest = max(longest, seconds)
                for property in PROPERTIES:
                    verdict = result.verdict("it", property)
                    verdicts["right" if verdict == control.answer(property) else verdict] += 1

            counts = verdicts["right"], verdicts["inconclusive"], verdicts["holds"] + verdicts["fails"]
            print(f"| {control.name} | {FORMS[form]} | {' | '.join(map(str, counts))} | {longest:.0f} |", flush=True)


def trained_model(market):
    from sb3_contrib import MaskablePPO
    from semgym_agents.vec_env import MarketVecEnv

    envs = MarketVecEnv("Sequential-v0", num_envs=64, market=market)
    model = MaskablePPO("MlpPolicy", envs, n_steps=32, batch_size=512, learning_rate=2e-3, gamma=1.0, seed=0)
    return model.learn(60_000)


def time_markets(markets, trains):
    for market in markets:
        result, seconds = timed_audit(market, {"ppo": trained_model(market)} if trains else ["sd-rtb"])
        for name in result.findings:
            verdicts = " | ".join(result.verdict(name, property) for property in PROPERTIES)
            print(f"| {market} | {name} | {verdicts} | {seconds:.0f} s |", flush=True)


def audit_built_in_policies(market):
    print("| Policy | Greedy | Envy-free | Efficient | SP1 |\n|---|---|---|---|---|")
    for name in sorted(registered("semgym.policies")):
        result = semgym.audit(market, [name])
        print(f"| `{name}` | {' | '.join(result.verdict(name, property) for property in PROPERTIES)} |", flush=True)
        print(result, file=sys.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", choices=["controls", "scenarios", "model", "built-in"])
    parser.add_argument("markets", nargs="*", default=["hospital"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100, help="the audit was developed on lower seeds")
    arguments = parser.parse_args()

    if arguments.work == "controls":
        check_controls(range(arguments.first_seed, arguments.first_seed + arguments.seeds))
    elif arguments.work == "built-in":
        audit_built_in_policies(arguments.markets[0])
    else:
        time_markets(arguments.markets, trains=arguments.work == "model")

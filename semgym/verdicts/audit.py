"""``audit`` and its result."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from semgym._internal.parallel import Workers
from semgym._internal.printing import Publishable
from semgym.errors import InputError, one_of, whole
from semgym.evaluation.comparison import adapt_entries, named
from semgym.evaluation.convergence import checked_sizes
from semgym.evaluation.evaluate import warn_of_repairs
from semgym.incentives.plan import checked_agents
from semgym.market.files import MarketLike, load_market
from semgym.market.forecast import load_forecast
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.policy.protocol import Model, Policies
from semgym.policy.setting import Setting, settings_document
from semgym.verdicts.counterexample import PROPERTIES
from semgym.verdicts.examination import Examination, Options
from semgym.verdicts.findings import AuditFinding
from semgym.verdicts.inquiry import FAILS, HOLDS, INCONCLUSIVE
from semgym.verdicts.schedule import for_rounds, within_time

_SHARE_FOR_ROUNDS = 0.9  # of the time; the rest is for the witnesses


@dataclass(frozen=True, repr=False)
class Audit(Publishable):
    """What ``audit`` returns. Printing it gives the verdicts, their evidence and the witnesses.

    Attributes:
        market: The market at size 1.
        epsilon: The tolerance.
        seed: The seed of the episodes and the policies.
        findings: ``findings[policy][property]`` is an ``AuditFinding``, which has the verdict and its evidence.
        rounds: How many rounds each question had time for. Pass them to ``audit`` to repeat the run exactly.
        settings: For each policy, the ``Setting`` (env, wrappers and normalisation) in which it was evaluated.
        agents: The types and periods to which the caller confined envy and lies, in words. It is empty by default.
    """

    market: Market
    epsilon: float
    seed: int
    findings: dict[str, dict[str, AuditFinding]]
    rounds: list[int]
    settings: dict[str, Setting] = field(default_factory=dict)
    agents: str = ""

    def verdict(self, policy: str, property: str) -> str:
        """Return ``"holds"``, ``"fails"`` or ``"inconclusive"`` for the named ``policy``.

        ``property`` is ``"greedy"``, ``"envy_free"``, ``"efficient"`` or ``"sp1"``.
        """
        return self.findings[one_of(policy, self.findings, "policy")][one_of(property, PROPERTIES, "property")].verdict

    @property
    def notes(self) -> list[str]:
        """Caveats about a market that the paper's theorem doesn't cover."""
        features = {"a hidden mix": self.market.mix_concentration is not None, "stays": self.market.dynamics.has_stays}
        return [
            f"The paper's theorem doesn't apply to a market with {feature}, so even SEM may fail to be efficient."
            for feature, is_there in features.items()
            if is_there
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return the results as the dictionary that ``semgym audit --json`` prints."""
        policies = {
            name: {property: finding.to_dict() for property, finding in findings.items()}
            for name, findings in self.findings.items()
        }
        arguments = {"seed": self.seed, "epsilon": self.epsilon, "rounds": self.rounds, "agents": self.agents}
        return {**arguments, "settings": settings_document(self.settings), "policies": policies, "notes": self.notes}


def audit(
    market: MarketLike,
    policies: Policies = ("sd-rtb",),
    sizes: Iterable[int] | None = None,
    epsilon: float = 0.01,
    seed: int = 0,
    *,
    seconds: float = 100,
    rounds: Sequence[int] | None = None,
    types: Sequence[str] = (),
    periods: Sequence[int] = (),
    reward: Reward = "rank",
    forecast: MarketLike | None = None,
    allow_pickle: bool = False,
    workers: Workers | None = None,
) -> Audit:
    """Say whether each policy is greedy, envy-free, asymptotically efficient and strategy-proof (SP1).

    Each answer is *holds*, *fails* or *inconclusive*. A failure comes with a witness, and a pass with how far the audit
    looked. The audit plays more episodes and larger markets only for the questions that are still open.

    Args:
        market: The market at size 1. Size n has n times the arrivals and the supply.
        policies: A list of policies, or a mapping from names to policies, as for ``compare``. In a mapping, a list of
            agents is one method trained with several seeds, and a property holds only if it holds for each seed. SEM is
            always added.
        sizes: The market sizes to play. The verdicts rest on the largest. By default, the audit goes up by tens for as
            long as a question needs.
        epsilon: The tolerance. Envy, an efficiency gap or a gain from lying that ends below it counts as none.
        seed: Seeds the episodes and the policies.
        seconds: The time limit, after which the open questions are inconclusive. Compiling kernels doesn't count.
        rounds: The ``rounds`` of an earlier audit, to repeat it exactly. There is then no time limit.
        types: The names of the types whose envy and lies are tried. By default, all types.
        periods: The periods in which envy and lies are tried. By default, all periods.
        reward: The reward that the policies maximise. The four properties themselves depend only on the rankings.
        forecast: The market, at size 1, whose arrivals the policies expect, or ``"none"``. The default is ``market``.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.
        workers: A ``Workers`` that spreads the work over cores or a cluster. By default, it runs in this process, with
            a progress bar if there is a terminal.

    Returns:
        Each policy's four verdicts, with their evidence.

    >>> audit("contested", ["boston"], sizes=[10, 100]).verdict("boston", "sp1")
    'fails'
    """
    base = load_market(market)
    if not (isinstance(epsilon, Real) and isinstance(seconds, Real) and 0 < epsilon < 1 and seconds > 0):
        raise InputError(f"epsilon must be between 0 and 1, and seconds above 0, not {epsilon!r} and {seconds!r}.")
    if not base.arrivals_per_period.any():
        raise InputError("nobody arrives in this market, so there is nothing to audit.")
    edge_utility(base, reward)  # checks the reward
    chosen_sizes = None if sizes is None else checked_sizes(sizes)
    options = Options(chosen_sizes, epsilon, whole(seed, "seed", 0), *checked_agents(base, types, periods))

    entered = _with_sem(named(policies))
    specs = adapt_entries(entered, base, load_forecast(forecast, base), reward, allow_pickle)
    groups = {name: [Examination(spec, options) for spec in group] for name, group in specs.items()}
    everyone = [examination for group in groups.values() for examination in group]

    workers = workers or Workers(progress=True)
    if rounds is None:
        within_time(everyone, _SHARE_FOR_ROUNDS * seconds, workers)
    else:
        for_rounds(everyone, _checked_rounds(rounds, len(everyone)), workers)

    # The arguments that a witness's call has to repeat.
    given = {"reward": (reward, "rank"), "forecast": (forecast, None), "allow_pickle": (allow_pickle, False)}
    extra = {name: value for name, (value, default) in given.items() if repr(value) != repr(default)}

    findings = {}
    for name, group in groups.items():
        _warn_of_repairs(name, group)
        members = entered[name] if isinstance(entered[name], list | tuple) else [entered[name]]
        findings[name] = {
            property: _worst(
                [_with_call(each.finding(property), member, market, extra) for each, member in zip(group, members)]
            )
            for property in PROPERTIES
        }

    done = [each.inquiries[name].rounds if each.inquiries else 0 for each in everyone for name in PROPERTIES]
    settings = {name: group[0].setting for name, group in specs.items()}
    return Audit(base, epsilon, seed, findings, done, settings, _chosen_agents(base, options))


def _chosen_agents(market: Market, options: Options) -> str:
    chosen = {"type": [market.types[k] for k in options.types], "period": list(map(str, options.periods))}
    return " in ".join(f"{what} {', '.join(names)}" for what, names in chosen.items() if names)


def _with_sem(entered: dict[str, Any]) -> dict[str, Any]:
    if any(isinstance(given, str) and given == "sem" for given in entered.values()):
        return entered
    return entered | {"sem (built in)" if "sem" in entered else "sem": "sem"}


def _checked_rounds(rounds: Sequence[int], policies: int) -> list[int]:
    counts = [whole(count, "each of rounds", 0) for count in rounds]
    if len(rounds) != policies * len(PROPERTIES):
        raise InputError(
            f"rounds has {len(rounds)} numbers, and these policies with SEM need {policies * len(PROPERTIES)}. "
            "Copy the rounds that an audit of the same policies printed."
        )
    return counts


def _warn_of_repairs(name: str, group: Sequence[Examination]) -> None:
    repairs = [(float(each.totals(n, "repaired").mean()), n) for each in group for n in each.played]
    most, n = max(repairs, default=(0.0, 1))
    warn_of_repairs(name, most, f"episode at n = {n:,}")


def _worst(by_seed: Sequence[AuditFinding]) -> AuditFinding:
    """The finding for one method, which is that of its worst training seed."""
    if len(by_seed) == 1:
        return by_seed[0]

    def badness(number: int) -> tuple[int, float]:
        finding = by_seed[number]
        return (HOLDS, INCONCLUSIVE, FAILS).index(finding.verdict), 0 if math.isnan(finding.bound) else finding.bound

    number = max(range(len(by_seed)), key=badness)
    worst = by_seed[number]
    return replace(worst, training_seed=number, verdicts_by_seed=tuple(each.verdict for each in by_seed))


def _with_call(finding: AuditFinding, policy: Any, market: MarketLike, extra: dict[str, Any]) -> AuditFinding:
    """Add the call that finds the witness again."""
    if finding.witness is None:
        return finding
    arguments = [_as_code(policy, "policy"), _as_code(market, "market"), repr(finding.witness.property)]
    arguments += [f"{name}={value!r}" for name, value in finding.witness.arguments.items()]
    arguments += [f"{name}={_as_code(value, name)}" for name, value in extra.items()]
    return replace(finding, call=f"semgym.counterexample({', '.join(arguments)})")


def _as_code(value: Any, variable: str) -> str:
    """Python code for a name, a path or a plain value. The caller's own object is written as a ``variable``."""
    if isinstance(value, Model):
        declared = {name: each for name, each in vars(value).items() if each is not None and name != "policy"}
        parts = [_as_code(value.policy, ""), *(_as_code(each, "") for each in declared.values())]
        if not all(parts):
            return variable
        options = "".join(f", {name}={code}" for name, code in zip(declared, parts[1:]))
        return f"semgym.Model({parts[0]}{options})" if options else parts[0]

    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    is_plain = isinstance(value, str | int) or (
        isinstance(value, list) and all(isinstance(each, str) for each in value)
    )
    return repr(value) if is_plain else variable

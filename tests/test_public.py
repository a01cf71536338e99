"""What users may import stays importable. Add to these lists, and never take from them."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import gymnasium as gym
import pytest

import semgym

ROOT = Path(__file__).parent.parent
NAMES = """
    Batch Benchmark Certificate ClusterError Comparison Convergence ConvergenceError Entry Equilibrium Evaluation Expert
    Family Frontier Incentives InputError Instance Interval Ledger Log LyingEquilibrium Market MisreportStudy Model
    Placement Policy Predictor ReadOptions Reproduction ResultWarning SavedAgent Setting Spell TooLargeError
    TrainableMatching Witness Workers benchmark best_lie certify compare converge evaluate expert frontier
    import_market load_agent load_dataset load_market make_policy match misreport misreport_game optimal_policy
    optimal_value random_market read_graph read_log record reproduce save_market solve train
    Audit AuditFinding Counterexample audit counterexample History read_history
""".split()  # noqa: SIM905
PATHS = """
    semgym.envs.arrival.ArrivalEnv
    semgym.envs.base.MarketEnv
    semgym.envs.graph.GraphEnv
    semgym.envs.graph.StagedGraphEnv
    semgym.envs.interface.ArrivalInterface
    semgym.envs.interface.PeriodInterface
    semgym.envs.matching.MatchingEnv
    semgym.envs.period.PeriodEnv
    semgym.envs.posted_price.PostedPriceEnv
    semgym.envs.sequential.SequentialEnv
    semgym.envs.stream.StreamEnv
    semgym.envs.stream_features.unpack
    semgym.envs.vector.GraphVectorEnv
    semgym.envs.vector.PostedPriceVectorEnv
    semgym.envs.vector.SequentialVectorEnv
    semgym.envs.vector.StagedGraphVectorEnv
    semgym.envs.vector.StreamVectorEnv
    semgym.envs.wrappers.TrainableMatching
    semgym.equilibrium.jitter_demand.demand
    semgym.equilibrium.solve.Equilibrium
    semgym.evaluation.audits.classes_to_climb
    semgym.evaluation.audits.greedy_violations
    semgym.evaluation.envy.envy
    semgym.evaluation.omniscient.dictate
    semgym.evaluation.paper.perturbation_study
    semgym.incentives.env.MisreportEnv
    semgym.incentives.judge.judge
    semgym.market.graph.Graph
    semgym_agents.callbacks.CompareCallback
    semgym_agents.generalist.Generalist
    semgym_agents.graph.policy.GraphPolicy
    semgym_agents.vec_env.MarketVecEnv
""".split()  # noqa: SIM905
EARLIER_PATHS = """
    semgym.evaluation.optimum:OptimalPolicy semgym.evaluation.programme:refusal semgym.families.arrays:Instance
    semgym.families.family:Family semgym.families.real:load_dataset semgym.parallel:Workers
    semgym.players.expert:expert semgym.players.registry:make_policy semgym.players.setting:Setting
    semgym.players.spec:adapt semgym.families.weighted:from_weights
    semgym.training:train semgym_agents.boston:Boston semgym_agents.fluid:FluidLP semgym_agents.graph.training:train
    semgym_agents.lookahead:Lookahead semgym_agents.message_passing:MessagePassing semgym_agents.sem:SEM
    semgym_agents.serial:Balance semgym_agents.short_stays:ShortStaysFirst semgym_agents.training:train
""".split()  # noqa: SIM905


def test_the_public_names_stay():
    assert sorted(semgym.__all__) == sorted(NAMES)


@pytest.mark.parametrize("path", PATHS)
def test_a_public_path_stays(path):
    if path.startswith("semgym_agents"):
        pytest.importorskip("sb3_contrib")
    assert callable(resolve_name(path))


@pytest.mark.parametrize("path", EARLIER_PATHS)
def test_an_earlier_path_gives_the_same_object(path):
    if path.endswith(":train") and path.startswith("semgym_agents"):
        pytest.importorskip("sb3_contrib")
    found = resolve_name(path)
    assert found is resolve_name(f"{found.__module__}:{found.__name__}")
    assert sys.modules[path.partition(":")[0]] is sys.modules[found.__module__]


def test_an_earlier_path_may_be_a_programs_first_import():
    code = "from semgym_agents.sem import SEM; print(SEM.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "SEM"


def test_the_reference_lists_exactly_the_public_paths():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"`(semgym\w*\.\w+\.[\w.]+)`", page)) == PATHS


def test_the_docs_examples_and_env_specs_use_only_public_paths():
    used = {
        entry_point.replace(":", ".")
        for spec in gym.registry.values()
        for entry_point in (spec.entry_point, spec.vector_entry_point)
        if spec.namespace == "SemGym" and entry_point
    }
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/**/*.py")]:
        for module, names in re.findall(r"from (semgym\w*\.[\w.]+) import (.*)", path.read_text(encoding="utf-8")):
            used.update(f"{module}.{name}" for name in names.split(", "))
    assert used <= set(PATHS)


def test_the_reference_has_every_public_name_in_one_group():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    first_cells = re.findall(r"^\| (`.*?`) \|", page, re.MULTILINE)
    assert sorted(name for cell in first_cells for name in re.findall(r"`(\w+)`", cell)) == sorted(NAMES)


@pytest.mark.parametrize("name", [*(f"semgym.{name}" for name in NAMES), "semgym.market.graph.Graph"])
def test_every_field_is_described(name):
    record = resolve_name(name)
    fields = getattr(record, "__dataclass_fields__", None) or getattr(record, "_fields", ())
    for field in (field for field in fields if not field.startswith("_")):
        owner = next((base for base in record.__mro__ if field in vars(base).get("__annotations__", ())), record)
        in_a_comment = re.search(
            rf"(^    # .*\n    {field}:)|(^    {field}:.*  # )", inspect.getsource(owner), re.MULTILINE
        )
        assert in_a_comment or re.search(rf"^ +{field}: ", owner.__doc__, re.MULTILINE), field

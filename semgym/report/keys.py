"""What the names in a table mean."""

from collections.abc import Iterable

from semgym.policy.registry import describe


def policy_key(names: Iterable[str]) -> list[tuple[str, str]]:
    return [(name, about) for name in names if (about := describe(name))]

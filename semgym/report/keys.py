"""What the names in a table mean."""

from collections.abc import Iterable

from semgym.policy.registry import describe


def policy_key(names: Iterable[str]) -> list[tuple[str, str]]:
    """A table's key for the policies among ``names`` that have a description."""
    return [(name, about) for name in names if (about := describe(name))]

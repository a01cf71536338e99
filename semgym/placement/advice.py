"""The commands that messages advise."""

import shlex


def record_command(option: str, value: str) -> str:
    """A call of ``semgym record``, quoted so that it can be pasted into a shell."""
    return f"`semgym record LEDGER {option} {shlex.quote(value)}`"

"""Each policy's colour, which is the same in every plot."""

import zlib
from collections.abc import Iterable

_BUILT_IN = {
    "sem": "#1f77b4",
    "sem-adaptive": "#17becf",
    "sem-rtb": "#7fb2dc",
    "sd-rtb": "#ff7f0e",
    "boston": "#d62728",
    "balance": "#8c564b",
    "ranking": "#c49c94",
    "random": "#7f7f7f",
    "generalist": "#2ca02c",
    "generalist-unconstrained": "#145a14",
    "pretrained": "#7cc46c",
    "message-passing": "#bcbd22",
    "lookahead": "#b497d0",
    "lookahead-256": "#9467bd",
    "lookahead-unconstrained": "#8c8fd9",
    "lookahead-256-unconstrained": "#393b79",
    "fluid-lp": "#8c6d31",
    "short-stays-first": "#e7ba52",
    "optimal": "#000000",
    "optimal-unconstrained": "#4d4d4d",
}
_FOR_OTHERS = ("#e7298a", "#00897b", "#843c39", "#ff6f61", "#7b4173", "#637939", "#f49ac2", "#004b6b")


def policy_colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each name. Any other policy's colour follows from its name, unless an earlier name has taken it."""
    colours: dict[str, str] = {}
    for name in names:
        start = zlib.crc32(name.encode(errors="replace")) % len(_FOR_OTHERS)
        in_turn = _FOR_OTHERS[start:] + _FOR_OTHERS[:start]
        unused = next((colour for colour in in_turn if colour not in colours.values()), in_turn[0])
        colours[name] = _BUILT_IN.get(name, unused)
    return colours

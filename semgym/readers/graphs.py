"""A user's own bipartite graph, from a Matrix Market file or an edge list."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from semgym._internal.storage import read_bytes
from semgym.errors import InputError, ResultWarning, suggest, whole
from semgym.market.bipartite import BipartiteGraph
from semgym.market.families.arrays import Instance
from semgym.market.market import Market
from semgym.market.rankings import Names
from semgym.readers.cells.numbers import NumberReader, is_number
from semgym.readers.formats.dataframes import LabelledDataFrame, Source, TableLike, as_source, file_ending
from semgym.readers.formats.files import read_sheet
from semgym.readers.formats.workbooks import is_workbook
from semgym.readers.graph_files.edge_lists import read_edge_list
from semgym.readers.graph_files.edges import EdgeFile, file_text, split_lines
from semgym.readers.graph_files.matrix_market import has_banner, read_matrix_market
from semgym.readers.options import ReadOptions

_MATRIX_MARKET = (".mtx", ".mm")
_EDGE_LISTS = (".edges", ".edgelist")
_SETTLE_WEIGHTS = (
    "Pass --unweighted if all edges are equally good. To rank every listed edge by its number, pass --lower-is-better "
    "or --higher-is-better; in Python, lower_is_better=True or False."
)
_OPTIONS = {
    "encoding",
    "decimal",
    "header",
    "sheet",
    "lower_is_better",
    "supply_sheet",
    "object_column",
    "capacity_column",
}


def read_graph(
    path: TableLike,
    supply: int | Mapping[str, int] = 1,
    periods: int | None = None,
    *,
    edge_list: bool = False,
    unweighted: bool = False,
    **options: Any,
) -> Instance:
    """Read a bipartite graph as a market, with the edge weights as the reward.

    The number of arrivals equals the number of types, and each arrival's type is drawn uniformly. A type prefers the
    objects to which it has heavier edges. ``import_market`` returns the same market without the reward.

    Args:
        path: A Matrix Market file, whose rows are the types and whose columns are the objects. Any other file,
            or a DataFrame, is read as an edge list, with a row ``type object`` or ``type object weight`` for each edge.
        supply: One number of units for every object, or each object's units by name.
        periods: The number of periods over which the arrivals are spread evenly. By default, each period has one
            arrival.
        edge_list: Whether to read the file as an edge list, even if it ends in ``.mtx`` or has a Matrix Market header.
        unweighted: Whether to ignore the weights.
        **options: ``encoding``, ``decimal``, ``header``, ``sheet`` or ``lower_is_better``, as in ``ReadOptions``.

    Returns:
        The market and its reward, which is a table of the edge weights.
        The reward is ``"rank"`` instead if there are no weights, or if ``lower_is_better`` is True.
    """
    reading = ReadOptions.of(options)
    source = as_source(path, "edges'")
    graph = read_edges(source, edge_list, unweighted, reading, [])
    market = graph_market(source, graph, supply, None if periods is None else whole(periods, "periods"), [])
    if graph.weight is None or reading.lower_is_better:
        return Instance(market)
    return Instance(market, graph.rewards())


def is_graph_file(path: Source) -> bool:
    return file_ending(path) in _MATRIX_MARKET + _EDGE_LISTS


def read_edges(
    path: Source, edge_list: bool, unweighted: bool, options: ReadOptions, notes: list[str]
) -> BipartiteGraph:
    if unused := sorted(options.given().keys() - _OPTIONS):
        raise InputError(f"{path}: --{unused[0].replace('_', '-')} is for a table of preferences, not for a graph.")

    file = _read_file(path, edge_list, options, notes)
    if not file.edges:
        raise file.sheet.error(file.sheet.rows[0].line, "the graph has no edges.")

    weights = None if unweighted or not file.edges[0].weight else _weights(file, options)
    graph = _without_repeats(file, weights)
    file.sheet.note(
        f"{len(graph.edge_type):,} edges from {len(graph.types):,} types to {len(graph.objects):,} objects."
    )
    return graph


def _read_file(path: Source, edge_list: bool, options: ReadOptions, notes: list[str]) -> EdgeFile:
    data = b"" if isinstance(path, LabelledDataFrame) else read_bytes(path)
    if isinstance(path, LabelledDataFrame) or is_workbook(data):
        return read_edge_list(read_sheet(path, notes, options, ReadOptions()), options)

    text = file_text(path, data, options, notes)
    if not edge_list and (has_banner(text) or file_ending(path) in _MATRIX_MARKET):
        return read_matrix_market(path, text, notes)

    sheet = split_lines(path, text, notes)
    if has_banner(text):
        sheet.warn("starts like a Matrix Market file, but every line was read as an edge, a size line included.")
    return read_edge_list(sheet, options)


def _weights(file: EdgeFile, options: ReadOptions) -> np.ndarray:
    """Each edge's weight, such that higher is better."""
    sheet = file.sheet
    edges = file.edges
    if file.odd_title and options.lower_is_better is None:
        raise sheet.error(edges[0].line, f"the numbers under {file.odd_title!r} may not be weights. {_SETTLE_WEIGHTS}")

    numbers = NumberReader(sheet, (edge.weight for edge in edges), options.decimal)
    weights = np.zeros(len(edges))
    for i, (line, _, _, cell) in enumerate(edges):
        if not is_number(cell):
            raise sheet.error(line, f"the weight {cell!r} isn't a number. Correct it, or pass --unweighted.")
        weights[i] = numbers.read(cell, line, "weight", "pass --unweighted")
        if weights[i] <= 0 and options.lower_is_better is None:
            raise sheet.error(line, f"the weight {cell} could mean a poor edge or none at all. {_SETTLE_WEIGHTS}")

    if np.ptp(weights) > 0:
        preferred = "lighter" if options.lower_is_better else "heavier"
        sheet.note(
            f"each type prefers its {preferred} edges (see --lower-is-better and --unweighted). A market file keeps "
            "only that order. For the weights as rewards, use semgym.read_graph in Python."
        )
    return -weights if options.lower_is_better else weights


def _without_repeats(file: EdgeFile, weights: np.ndarray | None) -> BipartiteGraph:
    first_use: dict[tuple[str, str], int] = {}
    for i, edge in enumerate(file.edges):
        first = first_use.setdefault((edge.type, edge.object), i)
        if weights is not None and weights[i] != weights[first]:
            earlier = file.edges[first]
            raise file.sheet.error(
                edge.line,
                f"the edge from {edge.type!r} to {edge.object!r} has the weight {edge.weight}, but line {earlier.line} "
                f"gives it {earlier.weight}. Keep one of the two, or pass --unweighted.",
            )
    if repeats := len(file.edges) - len(first_use):
        file.sheet.note(f"edges that are listed again count once: {repeats:,}.")

    type_number = {name: k for k, name in enumerate(file.types)}
    object_number = {name: x for x, name in enumerate(file.objects)}
    return BipartiteGraph(
        file.types,
        file.objects,
        edge_type=np.array([type_number[name] for name, _ in first_use]),
        edge_object=np.array([object_number[name] for _, name in first_use]),
        weight=None if weights is None else weights[list(first_use.values())],
    )


def graph_market(path: Source, graph: BipartiteGraph, supply: Any, periods: int | None, notes: list[str]) -> Market:
    """``supply`` is a mapping from the objects' names, one number for all, or None for one unit each."""
    if supply is None:
        notes.append("No --supply, so each object has one unit.")
    units = _units(path, graph, supply) if isinstance(supply, Mapping) else [1 if supply is None else supply]

    pace = "one at a time (see --periods)" if periods is None else f"spread evenly over --periods {periods}"
    notes.append(f"{len(graph.types):,} agents arrive, {pace}. Each is of a type drawn uniformly.")
    return graph.market([float(whole(count, "supply", 0)) for count in units], periods)


def _units(path: Source, graph: BipartiteGraph, supply: Mapping[str, int]) -> list[int]:
    listed = list(map(str, supply))
    names = Names(listed)
    rows = [names.get(name) for name in graph.objects]
    for name, row in zip(graph.objects, rows):
        if row is None:
            raise InputError(f"{path}: the object {name!r} isn't in the supply. {suggest(name, listed)}")

    if unused := [listed[row] for row in sorted(set(range(len(listed))) - set(rows))]:
        warnings.warn(
            f"{path}: no edge reaches {len(unused):,} of the supply's objects, such as {unused[0]!r}, so they are "
            "left out.",
            ResultWarning,
            stacklevel=2,
        )
    counts = list(supply.values())
    return [counts[row] for row in rows if row is not None]

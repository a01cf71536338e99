import time
from typing import Annotated

from typer import Option

from semgym.cli import options as o
from semgym.cli.output import Output


def run(
    jobs: Annotated[int, Option(metavar="N", help="The number of processes to use; -1 means one for each core.")] = -1,
    json: o.Json = False,
) -> Output:
    """Compile every kernel now, so that no later run has to.

    This is optional. It suits container images and clusters, and takes a few minutes.
    """
    from semgym._internal.compiler.cache import cache_root
    from semgym._internal.parallel import Workers
    from semgym.cli.precompile import fill_cache

    began = time.monotonic()
    compiled = fill_cache(Workers(jobs, progress=True))
    seconds = time.monotonic() - began

    done = f"Compiled {compiled:,} functions in {seconds:.0f} s." if compiled else "Everything was compiled already."
    document = {"compiled": compiled, "seconds": seconds, "folder": str(cache_root())}
    return Output(document, [f"{done} The cache is in {cache_root()}."])

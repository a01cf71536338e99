"""``semgym datasets``: lists the real datasets, and fetches or adopts their files."""

from typing import Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.output import Output
from semgym.errors import InputError


def run(
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME]...", help="The datasets to list or fetch. The default is all.")
    ] = None,
    *,
    download: Annotated[bool, Option("--fetch", help="Download the files that aren't on this computer yet.")] = False,
    folder: Annotated[
        str | None, Option("--from", metavar="FOLDER", help="Copy the files from anywhere under this folder.")
    ] = None,
    json: o.Json = False,
) -> Output:
    """List the real datasets, and fetch their files."""
    from semgym.market.datasets import DATASETS, dataset_name
    from semgym.market.downloads import adopt, data_folder, fetch
    from semgym.report.table import Part, Table

    chosen = {name: DATASETS[name] for name in map(dataset_name, names or DATASETS)}
    sources = [source for dataset in chosen.values() for source in dataset.sources]

    parts: list[Part] = []
    if folder is not None:
        found = adopt(sources, folder)
        if not (found or download or any(source.is_here for source in sources)):
            raise InputError(
                f"{folder}: holds none of these datasets' files. They are known by their checksums, so they must be "
                "as published. `semgym datasets --json` gives each file's address."
            )
        parts.append(f"Copied {len(found)} of the {len(sources)} files from {folder}.")
    for source in sources if download else ():
        fetch(source)

    document = {
        name: {
            "about": dataset.about,
            "here": dataset.is_here,
            "credit": dataset.credit,
            "files": [{"path": str(each.file), "url": each.url, "sha256": each.sha256} for each in dataset.sources],
        }
        for name, dataset in chosen.items()
    }
    credited: dict[str, list[str]] = {}
    for name, dataset in chosen.items():
        credited.setdefault(dataset.credit, []).append(name)

    rows = [
        [f"dataset:{name}", "yes" if entry["here"] else "no", chosen[name].about] for name, entry in document.items()
    ]
    note = f"The files are kept in {data_folder()}, and are downloaded on first use. Please credit their sources:"
    credits = [(", ".join(group), credit) for credit, group in credited.items()]
    table = Table("Datasets", ["market", "here", "about"], rows, note, text_columns=3, key=credits)
    return Output({"folder": str(data_folder()), "datasets": document}, [*parts, table])

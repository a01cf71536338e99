"""MkDocs hooks that bring the README, the examples and the public names into the site."""

import re
from pathlib import Path

from mkdocs.structure.files import File

import semgym

ROOT = Path(__file__).parent.parent


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme.replace("](examples)", "](examples/index.md)")))
    scripts = sorted((ROOT / "examples").glob("*.py"))
    data = sorted(path for path in (ROOT / "examples" / "data").iterdir() if path.is_file())
    for path in scripts + data:
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    page = ["# Examples", "## Data", "All invented.", "\n".join(f"- [{path.name}](data/{path.name})" for path in data)]
    page += [f"## {path.name}\n\n```python\n{path.read_text(encoding='utf-8')}```" for path in scripts]
    files.append(File.generated(config, "examples/index.md", content="\n\n".join(page)))
    return files


def with_documentation(section):
    """A group of the API reference, followed by the documentation of each name in its table."""
    if section.startswith("What is public"):
        return section
    first_cells = re.findall(r"^\| (`.*?`) \|", section, re.MULTILINE)
    names = [name for cell in first_cells for name in re.findall(r"`([\w.]+)`", cell)]
    paths = [name if "." in name else f"{getattr(semgym, name).__module__}.{name}" for name in names]
    return section + "".join(f"\n::: {path}\n" for path in paths)


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "api.md":
        return "\n## ".join(map(with_documentation, markdown.split("\n## ")))
    markdown = markdown.replace("](../examples/data)", "](examples/index.md#data)").replace(
        "](../examples/", "](examples/"
    )
    return re.sub("^```output$", "```text", markdown, flags=re.MULTILINE)

"""Prints a pin for the declared minimum of each dependency."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["rl"], *extras["games"], *extras["cluster"]]:
    name, version = re.fullmatch(r"([\w[\]-]+)>=([\d.]+)", requirement).groups()
    print(f"{name}=={version}")

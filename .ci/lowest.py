"""Print each dependency of pyproject.toml at its lowest allowed version, as a constraints file."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
    print(*(each.partition(",<")[0].replace(">=", "==") for each in requirements if ">=" in each), sep="\n")

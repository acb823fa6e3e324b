"""Print the runtime dependencies and pandas, each pinned to its floor in pyproject.toml."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
(pandas,) = [each for each in project["optional-dependencies"]["notebook"] if "pandas" in each]
for requirement in [*project["dependencies"], pandas]:
    if ">=" not in requirement.partition(";")[0]:
        sys.exit(f"pyproject.toml gives no lowest version for {requirement!r}")
    print(requirement.replace(">=", "==", 1))

"""Prints pip's requirements for the lowest versions that pyproject.toml allows."""

import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # pytest brings it

# Their newest releases may refuse an old NumPy, so pip must choose them again.
BUILT_ON_NUMPY = "matplotlib", "pandas"

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    name, lowest = requirement.split(">=")
    print(f"{name}=={lowest}")
for requirement in project["optional-dependencies"]["test"]:
    if requirement.startswith(BUILT_ON_NUMPY):
        print(requirement)

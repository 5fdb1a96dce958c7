import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
CONDA_NAMES = {"gmsh": "python-gmsh", "matplotlib": "matplotlib-base"}


def test_conda_installs_every_dependency():
    listed = re.findall(r"^  - (\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    for requirement in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "dependencies"
    ]:
        name, version = re.match(r"([\w-]+)([^;]*)", requirement).groups()
        if name == "dolfinx-solver-complex":
            assert "fenics-dolfinx" + re.search(r"=\d+\.\d+", version)[0] in listed
        else:
            assert CONDA_NAMES.get(name, name) + version in listed

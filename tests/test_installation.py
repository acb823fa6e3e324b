"""The package as users get it: from a wheel and from a git URL, away from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest
from uv import find_uv_bin

from isolation import run_to_end
from support import ROOT

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"]
ALONE = ["--no-deps", "--no-index", "--no-build-isolation"]


@pytest.fixture
def clone(tmp_path):
    """A repository of the files as they stand, committed or not."""
    if not (ROOT / ".git").exists():
        pytest.skip("this needs a git checkout")
    listed = subprocess.check_output(
        ["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT, text=True
    )
    for name in listed.splitlines():
        if (ROOT / name).exists():
            (tmp_path / "clone" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tmp_path / "clone" / name, follow_symlinks=False)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init", "-q"], ["add", "-A"], ["commit", "-qm", "all"]):
        subprocess.run([*git, *step], cwd=tmp_path / "clone", check=True)
    return tmp_path / "clone"


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.parametrize("tool", ["pip", "uv"])
@pytest.mark.slow
def test_an_installed_copy_audits_on_ray_beside_the_users_own_packages(
    tmp_path, clone, source, tool
):
    requirement = f"git+{clone.as_uri()}"
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *ALONE, "-w", tmp_path, clone], check=True)
        (requirement,) = tmp_path.glob("*.whl")
        packed = {
            name for name in zipfile.ZipFile(requirement).namelist() if "dist-info" not in name
        }
        homes = {"rlamech": "", "envs": "rlamech", "agents": "rlamech", "experiments": "rlamech"}
        assert packed == {
            f"{home}/{path.relative_to(clone)}".lstrip("/")
            for folder, home in homes.items()
            for path in (clone / folder).rglob("*")
            if path.is_file()
        }

    # A new environment that borrows our dependencies, but not our editable install.
    venv.create(tmp_path / "env")
    site = sysconfig.get_path("purelib", vars={"base": tmp_path / "env"})
    with open(f"{site}/borrowed.pth", "w") as file:
        file.write(sysconfig.get_path("purelib"))
    python = tmp_path / "env" / "bin" / "python"
    uv = [find_uv_bin(), "--offline", "--no-cache"]
    install = {
        "pip": [python, *PIP[1:], "install", *ALONE, "--ignore-installed"],
        "uv": [*uv, "pip", "install", "--python", python, "--no-deps", "--no-build-isolation"],
    }
    subprocess.run([*install[tool], requirement], check=True)
    shutil.rmtree(clone)

    home = tmp_path / "project"
    for package in ("agents", "envs", "experiments"):
        (home / package).mkdir(parents=True)
        (home / package / "__init__.py").write_text("")
    (home / "agents" / "mine.py").write_text(
        "def auction(bids, rng):\n"
        "    import rlamech.agents\n"
        "    import os\n"
        "    assert 'runtime_resources' not in os.getcwd()\n"
        f"    assert rlamech.agents.__file__.startswith({site!r})\n"
        "    won = bids > bids[:, ::-1]\n"
        "    return won, (won * bids).sum(axis=2)\n"
    )
    (home / "a.toml").write_text(
        'bidders = 2\nprior.kind = "uniform"\nmechanism.python = "agents.mine:auction"'
    )
    command = [python.with_name("rlamech"), "audit", "a.toml", "--workers", 1, "--budget", 200_000]
    settings = {"PYTHONPATH": "", "UV_PROJECT_ENVIRONMENT": str(tmp_path / "env")}
    if tool == "uv":  # Ray would send this project to its workers, where it cannot be installed
        (home / "pyproject.toml").write_text('[project]\nname = "mine"\nversion = "1"')
        command = [uv[0], "run", *uv[1:], "--no-sync", *command]
    result = json.loads(run_to_end([*command, "--json", "--out", "run"], home, **settings))
    assert result["regret"]["mean"]["estimate"] == pytest.approx(1 / 12, abs=0.01)
    assert (home / "run" / "report.html").exists()

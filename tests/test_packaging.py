"""The wheel, and the manual's links."""

import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

from simulator.examples import FOLDER, RIG

ROOT = Path(__file__).parents[1]
PACKAGES = ("twin", "simulator", "services")


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    files = (path for package in PACKAGES for path in (ROOT / package).rglob("*") if path.is_file())
    wanted = {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted


def test_every_import_is_a_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {
        re.split("[<>=]", line)[0] for line in project["dependencies"] + project["optional-dependencies"]["dask"]
    }
    sources = "\n".join(path.read_text("utf-8") for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from (?=[\w.]+ import )|import )(\w+)", sources, re.MULTILINE))
    owners = packages_distributions()
    for module in imported - set(sys.stdlib_module_names) - set(PACKAGES):
        assert declared & {owner.lower().replace("_", "-") for owner in owners[module]}, module


def test_every_link_in_the_manual_leads_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
            anchors = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
            assert anchor in anchors, (page.name, path, anchor)


def numerics_loaded_by(*arguments):
    """The command's output, its exit status, and the numerical libraries that it loaded."""
    code = (
        "import sys, services.cli.main as m\ntry: m.main()\n"
        "finally: print(*{'numpy', 'scipy', 'pandas', 'numba', 'wntr'} & set(sys.modules), end='')"
    )
    done = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, cwd=ROOT)
    text, _, loaded = done.stdout.rpartition("\n")
    return text + done.stderr, done.returncode, loaded.split()


@pytest.mark.parametrize(
    ("arguments", "says", "status"),
    [
        ("--version", r"^pipetwin \d+\.\d+\.\d+$", 0),
        ("--help", "Fit the site's parameters", 0),
        ("example --help", ", ".join(sorted(site.parent.name for site in FOLDER.glob("*/site.toml"))), 0),
        ("calibrate site.toml readings.csv --metod de", "--method", 2),
    ],
)
def test_help_and_a_mistyped_flag_need_no_numerics(arguments, says, status):
    text, *rest = numerics_loaded_by(*arguments.split())
    assert re.search(says, text)
    assert rest == [status, []]


def test_export_backup_and_restore_need_no_numerics(pipetwin, tmp_path):
    site, data = RIG / "site.toml", ("--data", tmp_path / "data")
    (tmp_path / "log.csv").write_text("time,Q\n2026-03-02T09:00:00Z,20.5\n")
    assert pipetwin("import", site, tmp_path / "log.csv", *data).status == 0
    assert numerics_loaded_by("backup", site, *data, "--out", tmp_path / "copy")[1:] == (0, [])
    assert numerics_loaded_by("restore", site, *data, "--from", tmp_path / "copy")[1:] == (0, [])
    assert numerics_loaded_by("export", site, *data, "--out", tmp_path / "out.csv")[1:] == (0, [])
    assert ",Q,20.5" in (tmp_path / "out.csv").read_text()
    assert "wntr" in numerics_loaded_by("check", site)[2]

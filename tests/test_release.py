"""What a newcomer meets: the help, and the package installed with no extras outside the checkout.

Tests marked `install` download the dependencies and compile every kernel; `make release-check` runs them.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pytest

import oocsimrank
from oocsimrank.cli.main import main

CHECKOUT = Path(__file__).resolve().parents[1]
COMMANDS = "convert index pair source topk explain all-pairs join serve info verify compile"
EXTRAS = "arrow cluster excel frames graphs plot serve zstd"
QUERIES = ("topk {} pesto -k 5", "join {} --threshold 0.15")
MAIN_JOB = ("convert recipes.csv {}", "index {}", *QUERIES)
MOUNT_READ_ONLY = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && ! test -w "$0" && exec "$@"'

install = pytest.mark.install


def run(*command, **options):
    ran = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options)
    assert ran.returncode == 0, f"{command}\n{ran.stdout}{ran.stderr}"
    return ran


@pytest.mark.parametrize("arguments", ["--help", "--version", "topk --help"])
def test_help_and_version_import_nothing_heavy(arguments):
    ran = run(sys.executable, "-X", "importtime", "-m", "oocsimrank", *arguments.split())
    imported = set(re.findall(r"\| +(\w+)", ran.stderr))
    assert "oocsimrank" in ran.stdout and "oocsimrank" in imported
    assert not imported & {"numba", "zarr", "numpy"}


@pytest.mark.parametrize("command", COMMANDS.split())
def test_each_help_has_an_example(command, capsys):
    assert main([command, "--help"]) == 0
    assert re.search(rf"examples?:\n +oocsimrank {command} ", capsys.readouterr().out)


def test_the_tests_fail_in_ci_without_the_real_graphs(tmp_path):
    tests = tmp_path / "clone" / "tests"
    tests.mkdir(parents=True)
    shutil.copy(CHECKOUT / "tests" / "conftest.py", tests)
    (tests / "test_nothing.py").write_text("def test_nothing(): pass")
    command = sys.executable, "-m", "pytest", tests
    run(*command, env=os.environ | {"CI": ""})
    with pytest.raises(AssertionError, match="shared/data is missing"):
        run(*command, env=os.environ | {"CI": "true"})


def find_python(version):
    """An interpreter on the PATH or known to pyenv. pyenv's shims exist even where they do not work."""
    candidates = [Path(folder) / f"python{version}" for folder in os.get_exec_path()]
    if shutil.which("pyenv"):
        candidates += Path(run("pyenv", "root").stdout.strip()).glob(f"versions/*/bin/python{version}")
    for python in filter(Path.is_file, candidates):
        ran = subprocess.run(
            [python, "-c", "import sys; print(sys.executable)"], capture_output=True, text=True
        )
        if ran.returncode == 0:
            return ran.stdout.strip()
    return None


def plain_environment():
    return {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA", "XDG"))
    }


def floors(*extras):
    """The oldest release that `pyproject.toml` allows of each dependency, and of those of these extras."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    groups = project["dependencies"], *(project["optional-dependencies"][extra] for extra in extras)
    return [each.partition(",")[0].replace(">=", "==") for group in groups for each in group]


def installed(python, requirements, folder):
    run(python, "-m", "venv", "--without-pip", folder)
    pip = sys.executable, "-m", "pip", "--python", folder / "bin" / "python"
    run(*pip, "install", "--no-compile", *requirements, env=plain_environment(), cwd=folder)
    return folder


def read_only(folder):
    """The start of a command that sees `folder` read-only, even as root; None where that is not allowed."""
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    prefix = "unshare", "--mount", *as_root, "sh", "-c", MOUNT_READ_ONLY, folder
    works = shutil.which("unshare") and not subprocess.run([*prefix, "true"], capture_output=True).returncode
    return prefix if works else None


@dataclass
class User:
    environment: Path
    folder: Path
    home: Path
    prefix: tuple = ()

    def does(self, lines, store=None, **variables):
        """The output of each command."""
        program = *self.prefix, self.environment / "bin" / "oocsimrank"
        variables = plain_environment() | {"HOME": str(self.home)} | variables
        commands = ([word.format(store or "graph.zarr") for word in line.split()] for line in lines)
        return [run(*program, *words, cwd=self.folder, env=variables).stdout for words in commands]


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("release")


@pytest.fixture(scope="module")
def repository(scratch):
    """The files that git tracks or would add, as they are now, in a repository of their own."""
    folder = scratch / "repository"
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT).stdout
    for name in listed.split("\0"):
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    git = "git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Release"]):
        run(*git, *words)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, scratch):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", scratch, repository, env=plain_environment())
    return next(scratch.glob("*.whl"))


@pytest.fixture(scope="module")
def users(wheel, repository, scratch):
    """Each has run the main job, side by side since each compiles. An absent Python gives way to this one.

    The wheel gets the oldest dependencies that we allow, and the clone gets the newest.
    """
    with ThreadPoolExecutor() as pool:
        from_wheel, from_git = pool.map(
            installed,
            [find_python(version) or sys.executable for version in ("3.11", "3.13")],
            [[wheel, *floors()], [f"git+{repository.as_uri()}"]],
            [scratch / "from-wheel", scratch / "from-git"],
        )
        locked = read_only(from_wheel)
        users = {
            "wheel": User(from_wheel, scratch / "wheel", scratch / "wheel", locked or ()),
            "git": User(from_git, scratch / "git", scratch / "git"),
        }
        if locked:
            users["homeless"] = User(from_wheel, scratch / "homeless", from_wheel, locked)
        for user in users.values():
            user.folder.mkdir()
            shutil.copy(CHECKOUT / "examples" / "recipes.csv", user.folder)
        outputs = list(pool.map(lambda user: user.does(MAIN_JOB)[2:], users.values()))
    return {name: (user, output) for (name, user), output in zip(users.items(), outputs, strict=True)}


@install
def test_the_wheel_holds_the_whole_package_and_nothing_else(wheel, repository):
    names = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    files = (
        path.relative_to(repository) for path in (repository / "oocsimrank").rglob("*") if path.is_file()
    )
    assert names == set(map(str, files)) >= {"oocsimrank/py.typed", "oocsimrank/server/page/index.html"}
    assert wheel.name.startswith(f"oocsimrank-{oocsimrank.__version__}-")


@install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs_with_no_extras(users, source):
    user, (top, joined) = users[source]
    assert top.splitlines()[1].startswith("pesto\tpistou\t") and "custard\tmeringue\t" in joined
    extras = "scipy", "pyarrow", "fastapi"
    assert not [extra for extra in extras if any(user.environment.glob(f"lib/*/*/{extra}"))]


@install
def test_serve_names_its_extra_where_that_is_missing(users):
    with pytest.raises(AssertionError, match="`serve` extra"):
        users["git"][0].does(["serve {} --port 0"])


@install
@pytest.mark.parametrize(
    ("version", "reader", "writer"), [("3.11", "wheel", "git"), ("3.13", "git", "wheel")]
)
def test_each_python_reads_the_others_store(users, version, reader, writer):
    if not find_python(version):
        pytest.skip(f"NOT CHECKED: Python {version} is neither on the PATH nor known to pyenv")
    (user, _), (other, expected) = users[reader], users[writer]
    store = other.folder / "graph.zarr"
    assert (user.environment / "lib" / f"python{version}").is_dir()
    assert user.does(QUERIES, store) == expected
    count_edges = "import sys, zarr; print(zarr.open(sys.argv[1], mode='r')['in/ids'][:].size)"
    python = *user.prefix, user.environment / "bin" / "python"
    assert int(run(*python, "-c", count_edges, store).stdout) == oocsimrank.open(store).info()["edges"]


@install
def test_a_read_only_install_runs_with_and_without_a_writable_home(users):
    if "homeless" not in users:
        pytest.skip("NOT CHECKED: this system does not allow a read-only mount")
    user, expected = users["wheel"]
    assert any(user.home.rglob("*.nbc")) and not any(user.environment.rglob("*.nbc"))
    assert users["homeless"][1] == expected


@install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_second_run_compiles_nothing(users, source):
    user = users[source][0]

    def kernels():
        files = (file for folder in (user.home, user.environment) for file in folder.rglob("*.nbc"))
        return {file: file.stat().st_ino for file in files}

    before = kernels()
    user.does(MAIN_JOB, "second.zarr")
    assert kernels() == before != {}


@install
def test_the_oldest_allowed_libraries_work(users, wheel, scratch):
    """It shares the home of the wheel's user, whose kernels were compiled with the same releases."""
    readers = [each for each in floors("test") if each.startswith(("duckdb", "polars"))]
    requirements = wheel, *floors(*EXTRAS.split()), *readers
    python = installed(find_python("3.11") or sys.executable, requirements, scratch / "floors") / "bin/python"
    user = users["wheel"][0]
    variables = plain_environment() | {"HOME": str(user.home)}
    run(python, "-P", CHECKOUT / "tests" / "use_every_library.py", cwd=user.folder, env=variables)

"""The release that the benchmarks compare with, built from git history under ``build/``."""

import io
import site
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import venv
from functools import cache
from pathlib import Path

COMMIT = "aaed26d"
_ROOT = Path(__file__).resolve().parent.parent
_HOME = _ROOT / "build" / f"baseline-{COMMIT}-{sys.implementation.cache_tag}"


@cache
def python() -> Path:
    """Return an interpreter in which ``blockcost`` is that release, installing it the first time.

    It borrows every other library from this environment, so that only blockcost differs. Run it
    with ``-P``, or from outside the repository, whose own ``blockcost/`` would be found first.
    """
    folders = {"base": str(_HOME), "platbase": str(_HOME)}
    packages = Path(sysconfig.get_path("purelib", "venv", folders))
    interpreter = Path(sysconfig.get_path("scripts", "venv", folders)) / Path(sys.executable).name
    if not (packages / "blockcost").exists():
        venv.create(_HOME, clear=True, symlinks=True)
        _install(packages)
    libraries = [path for path in sys.path if Path(path).name == packages.name]
    (packages / "libraries.pth").write_text("\n".join(libraries or site.getsitepackages()))
    return interpreter


def _install(packages: Path) -> None:
    archive = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"the benchmarks need a git clone that holds commit {COMMIT}")
    with tempfile.TemporaryDirectory() as source:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(source, filter="data")
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", packages, source], check=True)

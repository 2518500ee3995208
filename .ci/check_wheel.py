"""Check that a wheel holds only modelc, and works from a read-only folder outside the checkout."""

import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

COMMANDS = ("new mine --from zombie", "build mine.py", "run mine.py", "report mine.py -o mine.html")


def main(wheel: str) -> None:
    with tempfile.TemporaryDirectory() as name, zipfile.ZipFile(wheel) as archive:
        tops = {Path(member).parts[0] for member in archive.namelist()}
        if (packages := {top for top in tops if not top.endswith(".dist-info")}) != {"modelc"}:
            sys.exit(f"The wheel installs {sorted(packages)}, and should install only modelc.")
        site, work = Path(name, "site"), Path(name, "work")
        archive.extractall(site)
        work.mkdir()
        # Permissions do not stop root. A file in the place of each cache folder stops everyone.
        for package in list(site.rglob("__init__.py")):
            package.with_name("__pycache__").touch()
        before = set(site.rglob("*"))
        environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": f"{name}/cache"}

        def python(*arguments: str) -> str:
            command = [sys.executable, *arguments]
            return subprocess.check_output(command, cwd=work, env=environment, text=True)

        if not python("-c", "import modelc; print(modelc.__file__)").startswith(str(site)):
            sys.exit("Python did not import modelc from the wheel.")
        for command in COMMANDS:
            python("-m", "modelc", *command.split())
        if set(site.rglob("*")) != before or not (work / "mine.html").exists():
            sys.exit("The commands wrote to the package's folder, or made no report.")
    print("The wheel works.")


if __name__ == "__main__":
    main(*sys.argv[1:])

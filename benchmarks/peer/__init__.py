"""LibEMG, the peer that emgd is measured against.

It needs NumPy 1 and emgd needs NumPy 2, so its workers run in a virtual environment of their own.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

REQUIREMENT = "libemg==2.0.3"
DEFAULT_VENV = Path(".venv-libemg")


def run_worker(environment: Path, script: str, *arguments: object) -> str:
    """Run a script of this folder on one thread, and give the last line that it prints.

    LibEMG is installed first, if ``environment`` lacks it.
    """
    python = environment / "bin" / "python"
    if not python.exists():
        venv.create(environment, with_pip=True)
    if not any(environment.glob("lib/*/site-packages/libemg")):
        print(f"Installing LibEMG into {environment}", file=sys.stderr)
        subprocess.run([python, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True)
    command = [python, Path(__file__).with_name(script), *arguments]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    output = subprocess.check_output(list(map(str, command)), env=one_thread, text=True)
    return output.splitlines()[-1]

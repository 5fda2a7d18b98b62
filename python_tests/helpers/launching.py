"""Running a script under a real MPI launcher."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from places import HELPERS

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
needs_launcher = pytest.mark.skipif(
    MPIEXEC is None or find_spec("mpi4py") is None,
    reason="no mpiexec or no mpi4py; the extra [mpich] has both",
)


def launch_script(source, ranks, folder):
    """In `folder`, with the tests' helpers importable. It must succeed."""
    (folder / "script.py").write_text(source)
    # A process that has started MPI, as importing TRIQS may, would pass its own job on to the launcher.
    inherited = {name: x for name, x in os.environ.items() if not name.startswith(("OMPI_MCA_", "PMIX_"))}
    environment = inherited | {
        "PYTHONPATH": os.pathsep.join([str(HELPERS), os.environ.get("PYTHONPATH", "")]),
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "script.py"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    return done

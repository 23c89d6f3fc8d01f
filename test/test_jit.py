import os
import shutil
import subprocess
import sys
from pathlib import Path

import rbp_planner_ros

CALLER = """
from rbp_planner_ros.callee import number
from rbp_planner_ros.jit import kernel

@kernel
def doubled():
    return 2 * number()
"""
CALLEE = """
from rbp_planner_ros.jit import kernel

@kernel
def number():
    return {}
"""


def test_the_cache_is_reused_but_never_stale_or_fatally_damaged(tmp_path):
    package = tmp_path / "rbp_planner_ros"
    package.mkdir()
    shutil.copy(Path(rbp_planner_ros.__file__).with_name("jit.py"), package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)

    def run(number):
        (package / "callee.py").write_text(CALLEE.format(number))
        done = subprocess.run(
            [sys.executable, "-Bc", "from rbp_planner_ros.caller import doubled; print(doubled())"],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
            check=True,
        )
        return int(done.stdout), "Compiling" in done.stderr

    assert run(1) == (2, True)
    assert run(1) == (2, False)
    assert run(5) == (10, True)
    for stored in (tmp_path / "cache").rglob("*.nbc"):
        stored.write_bytes(stored.read_bytes()[:20])
    assert run(5) == (10, True)

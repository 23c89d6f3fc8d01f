"""Point the ROS wheels' CMake files at this environment's Python and numpy headers.

As shipped they name the folders of the machine that built them, so no message would compile.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy as np

BUILT_WITH = r"/opt/python/cp\d+-cp\d+"
HEADERS = {
    rf"{BUILT_WITH}/include/python[\d.]+": sysconfig.get_path("include"),
    rf"{BUILT_WITH}/lib/python[\d.]+/site-packages/numpy/_?core/include": np.get_include(),
}

for path in Path(sys.prefix, "share").rglob("*.cmake"):
    text = original = path.read_text(encoding="utf-8")
    for pattern, folder in HEADERS.items():
        text = re.sub(pattern, folder, text)
    if text != original:
        path.write_text(text, encoding="utf-8")

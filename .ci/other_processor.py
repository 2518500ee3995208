"""Run a command with numba, numpy and OpenBLAS set for an older processor than this one.

Vectors of another width, and no fused multiply-add, round differently. No test may notice.
"""

import os
import platform
import subprocess
import sys

from llvmlite.binding import get_host_cpu_features

features = get_host_cpu_features()
settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
if platform.machine() == "x86_64" and features.get("avx512f"):
    wide = ("avx512", "avx10", "evex")
    kept = (name for name, has in features.items() if has and not name.startswith(wide))
    settings = {
        "NUMBA_CPU_NAME": "znver3",  # AMD's, with AVX2.
        "NUMBA_CPU_FEATURES": ",".join(f"+{name}" for name in kept),
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
        "OPENBLAS_CORETYPE": "Haswell",
    }
print(f"For the processor {settings['NUMBA_CPU_NAME']}:", flush=True)
sys.exit(subprocess.call(sys.argv[1:], env=os.environ | settings))

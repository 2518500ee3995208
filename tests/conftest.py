import os
import signal
from pathlib import Path

from hypothesis import HealthCheck, settings

from modelc import limits

# Compiled models go to a folder of the checkout, never to the user's own cache.
os.environ.setdefault("MODELC_CACHE", str(Path(__file__).parent.parent / ".modelc_cache"))

# A shell's background job ignores Ctrl-C, and the tests of it would then run for hours.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "deep", settings.get_profile("quick"), derandomize=False, max_examples=500
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


# Ten times every limit of time, so that no result depends on the machine's speed.
limits.SECONDS.update({name: 10 * seconds for name, seconds in limits.SECONDS.items()})

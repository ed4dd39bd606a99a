"""Settings for every test: no telemetry, no Hub but a loopback one, and seeded property tests."""

import os
import tempfile

from hypothesis import HealthCheck, settings

_HF_HOME = tempfile.TemporaryDirectory(prefix="hf-home-")

# Set before the libraries are imported: they read these once.
os.environ.update(
    HF_HOME=_HF_HOME.name,
    HF_ENDPOINT="http://127.0.0.1:9",
    HF_HUB_OFFLINE="1",
    HF_HUB_DISABLE_TELEMETRY="1",
    HF_HUB_DISABLE_XET="1",
    HF_UPDATE_DOWNLOAD_COUNTS="0",
    DO_NOT_TRACK="1",
    RAY_USAGE_STATS_ENABLED="0",
)
os.environ.pop("HF_TOKEN", None)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

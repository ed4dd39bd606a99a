"""Settings for every test: no telemetry, no Hub but a loopback one, and seeded property tests."""

import os
import signal
import tempfile
from functools import partial
from importlib import metadata
from types import SimpleNamespace

import pytest
from _pytest.capture import CaptureIO
from hypothesis import HealthCheck, settings
from stdlib_site import make_site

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
    # The tests run side by side, and PyTorch's threads spin while they wait for a core.
    OMP_NUM_THREADS="1",
)
os.environ.pop("HF_TOKEN", None)
# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def fixed_installed_packages(tmp_path_factory):
    """No verdict may depend on what else is installed, so `installed_packages` sees a fixed set."""
    distributions = partial(metadata.distributions, path=[str(make_site(tmp_path_factory.mktemp("site")))])
    with pytest.MonkeyPatch.context() as patch:
        reader = "hf_sabpe.corpus.sources._installed_packages"
        patch.setattr(f"{reader}.metadata", SimpleNamespace(distributions=distributions))
        yield


@pytest.fixture
def terminal(capsys, monkeypatch):
    """`capsys`, with a standard error that passes for a terminal."""
    monkeypatch.setattr(CaptureIO, "isatty", lambda _: True)
    return capsys

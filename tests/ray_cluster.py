"""A Ray cluster of two nodes on 127.0.0.1 that tries to reach no other address."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

# A node that finds a TPU asks a metadata service for its kind.
NODE = {"node_ip_address": "127.0.0.1", "num_cpus": 1, "num_gpus": 0, "resources": {"TPU": 0}}
# A dead node refuses its checks at once. One on a busy machine only answers late, and must not pass for dead.
PATIENT = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_timeout_ms": 600_000,
    "worker_register_timeout_seconds": 600,
    "agent_register_timeout_ms": 600_000,
    "memory_monitor_refresh_ms": 0,
}


@contextmanager
def two_nodes():
    """Yield the running `Cluster`. Ray reads its settings on import, so it may not be imported yet."""
    assert _interfaces_up() == ["lo"], "needs a sealed network"
    assert "ray" not in sys.modules
    # Not pytest's folder: the paths of Ray's sockets must be short.
    with tempfile.TemporaryDirectory(prefix="ray-", ignore_cleanup_errors=True) as home:
        # Even with usage statistics off, a head asks three cloud metadata services where it is running,
        # unless it finds this file.
        Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        os.environ.update(
            HOME=home,
            RAY_TMPDIR=home,
            RAY_USAGE_STATS_ENABLED="0",
            RAY_raylet_start_wait_time_s="600",
            # A head reports once that its statistics are off.
            RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9",
            # Despite its name this also holds on Linux. Without it, Ray finds a node's address by opening a
            # socket towards a public DNS server.
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        )
        os.environ.pop("RAY_ADDRESS", None)
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        try:
            cluster.add_node(**NODE, include_dashboard=False, _system_config=PATIENT)
            cluster.add_node(**NODE)
            yield cluster
        finally:
            sys.modules["ray"].shutdown()
            cluster.shutdown()


def attempts_to_leave():
    """How often the kernel found no route. With only loopback up, that is every try at another address."""
    names, values = (line.split() for line in Path("/proc/net/snmp").read_text().splitlines()[:2])
    version_6 = Path("/proc/net/snmp6")
    counters = dict(zip(names, values, strict=True))
    if version_6.exists():
        counters |= dict(line.split() for line in version_6.read_text().splitlines())
    return int(counters["OutNoRoutes"]) + int(counters.get("Ip6OutNoRoutes", 0))


def _interfaces_up():
    listing = subprocess.check_output(["ip", "-json", "link", "show", "up"])
    return [link["ifname"] for link in json.loads(listing) if link]

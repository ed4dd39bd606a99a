"""Threads and memory follow the limits of a container, which these tests lay out as files."""

import os
from functools import partial
from types import SimpleNamespace

import psutil
import pytest
from training import code_rows, train

from hf_sabpe import _checks, _memory, count_words, new_tokenizer
from hf_sabpe._cgroups import cpu_limit, memory_limit
from hf_sabpe.counts import _budget

MB = 10**6
NO_LIMIT = "9223372036854771712"  # As version 1 spells it.


def lay_out(root, groups, files):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups} if groups else named).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


def quota(folder, microseconds):
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.fixture
def container(tmp_path, monkeypatch):
    """On a host with 64 cores and 1,000 MB. The test can change the limits."""
    monkeypatch.delenv("RAYON_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=1000 * MB))
    monkeypatch.setattr(_checks, "cpu_limit", partial(cpu_limit, tmp_path))
    monkeypatch.setattr(_memory, "memory_limit", lambda _: memory_limit(tmp_path))
    return partial(lay_out, tmp_path)


@pytest.mark.parametrize(
    ("groups", "files", "threads"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "1000 100000"}, 1),
        ("0::/", {"cpu.max": "200000 50000"}, 4),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/pod/job", {"pod/job/cpu.max": "800000 100000", "pod/cpu.max": "300000 100000"}, 3),
        ("0::/pod/job", {"pod/job/cpu.max": "max 100000", "pod/other/cpu.max": "100000 100000"}, 64),
        ("0::/outside/the/container", {"cpu.max": "200000 100000"}, 2),
        ("3:cpu,cpuacct:/job", quota("cpu,cpuacct/job", 150_000), 2),
        ("3:cpuacct,cpu:/docker/1", quota("cpu", 400_000), 4),
        ("3:cpu:/a/b\n0::/", quota("cpu/a/b", -1) | quota("cpu/a", 500_000), 5),
        ("3:cpu:/\n2:cpuset:/job", quota("cpu", -1) | quota("cpu/job", 100_000), 64),
        ("0::/", {"cpu.max": "100000 0"}, 64),
        ("no such line", {"cpu.max": "100000 100000"}, 64),
        (None, {}, 64),
    ],
)
def test_threads_follow_the_cpu_quota(container, groups, files, threads):
    container(groups, files)
    assert _checks.thread_count(None) == threads


def test_the_users_choice_of_threads_beats_the_quota(container, monkeypatch):
    container("0::/", {"cpu.max": "100000 100000"})
    monkeypatch.setenv("RAYON_NUM_THREADS", "5")
    assert (_checks.thread_count(None), _checks.thread_count(7)) == (5, 7)


@pytest.mark.parametrize(
    ("groups", "files", "megabytes"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 3 * MB, "memory.max": 5 * MB}, 3),
        ("0::/a", {"a/memory.max": 8 * MB, "a/memory.high": 6 * MB}, 6),
        ("0::/a", {"a/memory.max": 4 * MB, "a/memory.high": "max"}, 4),
        ("0::/a/b", {"a/b/memory.max": 8 * MB, "a/memory.high": 7 * MB}, 7),
        ("0::/outside/the/container", {"memory.max": 4 * MB}, 4),
        ("5:cpu:/x\n4:memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": 2 * MB}, 2),
        ("4:memory:/", {"memory/memory.limit_in_bytes": NO_LIMIT}, None),
        ("0::/", {"memory.max": 2000 * MB}, None),
        ("0::/", {"memory.max": "max", "memory.high": "max"}, None),
    ],
)
def test_memory_follows_the_lowest_limit(container, groups, files, megabytes):
    container(groups, files)
    expected = (megabytes * MB, "this process's cgroup") if megabytes else (1000 * MB, "this machine")
    assert _memory.Allowance.of(None) == expected


def test_a_system_without_cgroups_gives_its_own_figures(container, monkeypatch):
    """As macOS and Windows are: no affinity, and no figure for mapped files."""
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=1200 * MB))
    assert _checks.thread_count(None) == 6
    with pytest.raises(MemoryError, match=r"need about 1,2\d\d MB, and this machine allows 1,000 MB"):
        train(code_rows())


def test_the_memory_in_use_is_read_anew():
    before = _memory.memory_in_use()
    held = b"x" * (100 * MB)
    assert 0.8 * len(held) < _memory.memory_in_use() - before < 1.2 * len(held)


@pytest.mark.parametrize("remedy", ["Hold less else in the process", "give it more memory"])
def test_memory_high_stops_a_job_until_the_advice_is_followed(container, monkeypatch, remedy):
    container("0::/", {"memory.high": 400 * MB, "cpu.max": "200000 100000"})
    monkeypatch.setattr(_budget, "memory_in_use", lambda: 399 * MB)
    with pytest.raises(MemoryError, match=f"cgroup allows 400 MB.*{remedy}") as caught:
        train(code_rows())
    assert "threads" not in str(caught.value)
    if remedy.startswith("Hold"):
        monkeypatch.setattr(_budget, "memory_in_use", lambda: 100 * MB)
    else:
        container("0::/", {"memory.high": 600 * MB})
    train(code_rows())


@pytest.mark.parametrize("job", [train, partial(count_words, new_tokenizer())], ids=["train", "count"])
def test_a_refusal_names_the_threads_whose_tables_fill_the_memory(container, monkeypatch, job):
    def run(threads):
        # What a small corpus would take too long to show: each thread's tables, once counting has begun.
        readings = iter([50 * MB])
        in_use = (50 + 3 * _checks.thread_count(threads)) * MB
        monkeypatch.setattr(_budget, "memory_in_use", lambda: next(readings, in_use))
        job(code_rows(), threads=threads, max_memory="200MB")

    with pytest.raises(MemoryError, match=r"Count on 2 threads \(threads=2, --threads 2\)") as caught:
        run(None)
    assert "--fraction" not in str(caught.value)
    run(2)

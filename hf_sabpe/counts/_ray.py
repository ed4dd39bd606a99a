"""Counting on a Ray cluster: tasks count parts of the corpus, and a tree of tasks adds up their counts."""

import logging
import os
import pickle
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from importlib import import_module
from itertools import chain
from types import ModuleType
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import pyarrow as pa
from tokenizers import AddedToken, Tokenizer
from typing_extensions import Unpack

from hf_sabpe import _checks
from hf_sabpe._checks import require_extra
from hf_sabpe._errors import ConfigError, CorpusError, CountsError, SabpeError, SabpeWarning
from hf_sabpe._progress import report_progress
from hf_sabpe.corpus import Corpus, CorpusKeywords, Options, options_of, parts_of
from hf_sabpe.counts._count import MAX_WORD_BYTES, SAMPLE_BYTES, Counting, counting_pipeline
from hf_sabpe.counts._shards import CountedPass, Origin, as_one_pass
from hf_sabpe.counts._word_counts import WordCounts, added_up, contents_of, stored_counts
from hf_sabpe.vocabulary import read_config

_FAN_IN = 4
# More than one evens out the tasks' lengths. Many more would add up the common words many more times.
_SHARDS_PER_SLOT = 2

# Counts travel pickled, so that a task can unpack its inputs one at a time.
_Packed = list[bytes]
# Ray's references to a counting task's two results: its `_Packed` counts, and a list of `_Report`.
_Task = tuple[Any, Any]


class _Report(NamedTuple):
    """What the driver needs to know of a part. It is small, unlike the counts, which stay on the workers."""

    documents: int
    warnings: list[str]
    error: SabpeError | None = None


def connect(address: str | None = None) -> None:
    """Join the Ray cluster at `address`, or the one that Ray finds. A connection that exists is kept."""
    ray = _import_ray()
    if ray.is_initialized():
        return
    if not address or address == "auto":
        address = os.environ.get("RAY_ADDRESS") or "auto"
    try:
        if address != "auto" and "://" not in address:
            head = urlsplit(f"//{address}")
            if head.port is None:
                raise ValueError("the address has no port")
            # Ray would keep trying a wrong address for a long time.
            socket.create_connection((head.hostname, head.port), timeout=10).close()
        ray.init(address, logging_level=logging.WARNING)
    except (OSError, ValueError, RuntimeError, ImportError) as error:
        raise ConfigError(
            f"Cannot join the Ray cluster at {address!r}: {str(error).rstrip('.')}. "
            "Give the HOST:PORT of a running cluster's head, or start one with `ray start --head`."
        ) from error


def count_on_ray(
    tokenizer: Tokenizer,
    data: Any,
    *,
    special_tokens: Iterable[str | AddedToken] = (),
    require_repos: bool = True,
    address: str | None = None,
    shards: int | None = None,
    threads: int | None = None,
    max_word_bytes: int = MAX_WORD_BYTES,
    show_progress: bool = False,
    superwords: bool = False,
    superword_sample_bytes: int = SAMPLE_BYTES,
    max_memory: int | str | None = None,
    **corpus_options: Unpack[CorpusKeywords],
) -> WordCounts:
    """Count as `count_words` does, on a running Ray cluster.

    Args:
        tokenizer: Its normalizer and pre-tokenizer make the words. It need not be trained.
        data: A `ray.data.Dataset`; or a `Corpus` or its source, which every node must see under the same
            path.
        address: The head's `HOST:PORT`, if this process has not joined a cluster yet.
        shards: How many tasks share a `Corpus`. By default enough to fill the cluster twice.
        threads: The CPUs of each task. By default one.
        max_memory: The limit for each task's process.
        special_tokens: Tokens to cut out of the text first, as the tokenizer's own added tokens are.
        require_repos: Whether a corpus without repository names is an error.
        max_word_bytes: Refuse a corpus that holds a longer word.
        show_progress: Whether to show a progress bar.
        superwords: Also keep the sample of lines that superwords are learned from.
        superword_sample_bytes: The most text in that sample.
        corpus_options: Those of `Corpus`.
    """
    ray = _import_ray()
    if stored_counts(data) is not None:
        raise ConfigError("These are counts already, so Ray has nothing to count. Merge or train without it.")
    pipeline = counting_pipeline(read_config(tokenizer), special_tokens)
    counting = Counting(
        pipeline,
        require_repos,
        1 if threads is None else threads,
        max_word_bytes,
        superword_sample_bytes if superwords else None,
        max_memory=max_memory,
    )
    # If `ray.data` was never imported, `data` is not its dataset.
    if isinstance(data, getattr(sys.modules.get("ray.data"), "Dataset", ())):
        _check_dataset_options(shards, dict(corpus_options))
        tasks = _dataset_tasks(ray, counting, data, dict(corpus_options))
    else:
        corpus = (
            data.replace(**corpus_options) if isinstance(data, Corpus) else Corpus(data, **corpus_options)
        )
        _check_shardable(corpus, shards)
        tasks = _shard_tasks(ray, counting, corpus, shards)
    connect(address)
    with (
        _plain_errors(ray),
        report_progress("count", None, show_progress) as advance,
        closing(_supervise(ray, tasks, advance)) as leaves,
    ):
        packed = chain.from_iterable(map(ray.get, _reduce(ray, leaves)))
        if (first := next(packed, None)) is None:
            raise CorpusError("The Ray dataset has no rows. Check its source and its filters.")
        return _add_up(chain([first], packed))


def _import_ray() -> ModuleType:
    require_extra("ray")
    return import_module("ray")


def _check_shardable(corpus: Corpus, shards: int | None) -> None:
    if shards is not None:
        _checks.whole_number("shards", shards, 1, 1_000_000)
    if options_of(corpus).shard:
        raise ConfigError("Ray cuts the corpus into shards itself. Drop shard (--shard).")
    if not corpus.reiterable:
        raise ConfigError("Ray's workers cannot share a one-pass iterator. Give files or a Ray dataset.")


def _check_dataset_options(shards: int | None, corpus_options: dict[str, Any]) -> None:
    options = Options().updated(corpus_options)
    if shards is not None or options.shard:
        raise ConfigError("A Ray dataset is counted block by block, not in shards. Use its `repartition`.")
    if options.needs_survey:
        raise ConfigError(
            "deduplicate, max_files_per_repo and top_repos need the whole corpus in view, and a task sees "
            "one block of a Ray dataset. Filter the dataset with Ray, or count from files."
        )


def _shard_tasks(
    ray: ModuleType, counting: Counting, corpus: Corpus, shards: int | None
) -> Generator[_Task, None, None]:
    slots = int(ray.cluster_resources().get("CPU", 0)) // counting.threads
    total = shards or _SHARDS_PER_SLOT * max(slots, 1)
    count_shard = ray.remote(num_cpus=counting.threads, num_returns=2)(_count_shard)
    first = corpus.replace(shard=(0, total))
    origin = CountedPass.starting(first).origin
    for part in parts_of(first):
        part.one_pass().survey_for_shards()
    shared = ray.put(corpus)  # Its list of files can be long, and it has that survey.
    for index in range(total):
        yield count_shard.remote(counting, shared, (index, total), origin)


def _dataset_tasks(
    ray: ModuleType, counting: Counting, dataset: Any, corpus_options: dict[str, Any]
) -> Generator[_Task, None, None]:
    # Ray Data fuses this step with the reading, so the texts need not pass through the object store.
    counted = dataset.map_batches(
        _count_block,
        fn_args=(counting, corpus_options),
        batch_size=None,
        batch_format="pyarrow",
        zero_copy_batch=True,
        num_cpus=counting.threads,
    )
    split_block = ray.remote(num_cpus=0, num_returns=2)(_split_block)
    for bundle in counted.iter_internal_ref_bundles():
        yield from map(split_block.remote, bundle.block_refs)


def _supervise(
    ray: ModuleType, tasks: Generator[_Task, None, None], advance: Callable[[int], object]
) -> Generator[Any, None, None]:
    """Yield each task's counts as a reference, and wait for them all. The first error stops the others."""
    running: list[Any] = []
    told: set[str] = set()
    documents = 0

    def collect(timeout: float) -> None:
        nonlocal running, documents
        finished, running = ray.wait(running, num_returns=len(running), timeout=timeout)
        for report in chain.from_iterable(ray.get(finished)):
            if report.error:
                raise report.error
            for message in sorted(set(report.warnings) - told):
                told.add(message)
                warnings.warn(message, SabpeWarning, stacklevel=2)
            documents += report.documents
        advance(documents)

    try:
        for number, (counts, reports) in enumerate(tasks):
            running.append(reports)
            yield counts
            if number % _FAN_IN == 0:
                collect(timeout=0)
        while running:
            collect(timeout=0.2)
    finally:
        tasks.close()
        for reports in running:
            ray.cancel(reports)


def _reduce(ray: ModuleType, leaves: Iterable[Any]) -> list[Any]:
    """Add up groups of `_FAN_IN` counts, then groups of those sums, and so on. Return the few left over."""
    add_up = ray.remote(_add_up_packed)
    levels: dict[int, list[Any]] = {}
    for counts in leaves:
        level = 0
        while len(levels.setdefault(level, [])) == _FAN_IN - 1:
            counts = add_up.remote(*levels.pop(level), counts)
            level += 1
        levels[level].append(counts)
    return [counts for level in sorted(levels, reverse=True) for counts in levels[level]]


@contextmanager
def _plain_errors(ray: ModuleType) -> Iterator[None]:
    try:
        yield
    except ray.exceptions.RayError as error:
        if isinstance(cause := getattr(error, "cause", None), SabpeError):
            raise cause from None
        raise SabpeError(
            f"Ray could not finish the count: {str(error).strip().splitlines()[-1]}\nEvery node needs this "
            "version of hf_sabpe. If workers run out of memory, raise threads (--threads), so that "
            "fewer tasks share a node, or shards (--shards), so that each holds less."
        ) from error


# The rest runs on the workers.


def _count(counting: Counting, corpus: Corpus, origin: Origin | None = None) -> tuple[_Packed, _Report]:
    """Count one shard. `origin` is the corpus as the driver sees it."""
    # Ray cancels a task by SIGINT, which a cluster that was started as a background job ignores.
    if (
        signal.getsignal(signal.SIGINT) is signal.SIG_IGN
        and threading.current_thread() is threading.main_thread()
    ):
        signal.signal(signal.SIGINT, signal.default_int_handler)
    # Bad input is a result: raised, it would be logged with a traceback, and Ray Data would lose its class.
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SabpeWarning)
            counts = counting.run(corpus, lambda _: None)
    except SabpeError as error:
        return [], _Report(0, [], error)
    if origin and origin != contents_of(counts).record.parts[0].origin:
        misfit = CountsError(
            f"The shards on {socket.gethostname()} were cut from other files than the driver saw, so "
            "documents can be missing or counted twice. Give every node the same files under the same path, "
            "and let nothing write to them during the count."
        )
        return [], _Report(0, [], misfit)
    ours = [str(warning.message) for warning in caught if warning.category is SabpeWarning]
    return [pickle.dumps(counts)], _Report(counts.account.documents, ours)


def _count_shard(
    counting: Counting, corpus: Corpus, shard: tuple[int, int], origin: Origin | None
) -> tuple[_Packed, list[_Report]]:
    packed, report = _count(counting, corpus.replace(shard=shard), origin)
    return packed, [report]


def _count_block(block: pa.Table, counting: Counting, corpus_options: dict[str, Any]) -> pa.Table:
    # As a shard, the corpus knows that it is only a part, and does not warn of languages that it lacks.
    packed, report = _count(counting, Corpus(block, **{**corpus_options, "shard": (0, 1)}))
    if report.error:
        report = report._replace(error=type(report.error)(f"In a block of the Ray dataset: {report.error}"))
    counts = pa.array([packed], pa.list_(pa.large_binary()))
    return pa.table({"counts": counts, "report": [pickle.dumps(report)]})


def _split_block(block: pa.Table) -> tuple[_Packed, list[_Report]]:
    rows = block.to_pylist()
    return [data for row in rows for data in row["counts"]], [pickle.loads(row["report"]) for row in rows]


def _add_up_packed(*groups: _Packed) -> _Packed:
    return [pickle.dumps(_add_up(chain(*groups)))] if any(groups) else []


def _add_up(packed: Iterable[bytes]) -> WordCounts:
    # Two blocks may hold the same documents, and one pass would count both.
    try:
        counts = added_up(map(pickle.loads, packed), allow_repeats=True)
    except CountsError as error:
        raise CorpusError(f"The tasks read parts of the corpus that do not fit together. {error}") from None
    # To whoever merges these counts with others they are one pass, however many tasks made them.
    core, record, *_ = contents_of(counts)
    return WordCounts(core, replace(record, account=counts.account, parts=[as_one_pass(record.parts)]))

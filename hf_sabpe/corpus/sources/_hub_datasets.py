"""Datasets streamed from the Hub, at one commit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, count
from typing import Any, TypeVar

import pyarrow as pa

from hf_sabpe._errors import HubError, SabpeError
from hf_sabpe.corpus._contract import Reading, Rows, Source, Tally, Unit, as_one_unit
from hf_sabpe.corpus._failures import check_memory
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources._datasets import choose_split, schema_of, streamed
from hf_sabpe.corpus.sources.tables import TableReader, table_units
from hf_sabpe.options import spell

T = TypeVar("T")

HUB_PREFIX = "hf://datasets/"
_ATTEMPTS = 5
_BUSY = (429, 500, 502, 503, 504)


@dataclass
class HubSource(Source):
    name: str
    # By revision. Every copy of a corpus shares this object, and so reads the same commit.
    commits: dict[str | None, str] = field(default_factory=dict)
    _loaded: dict[str, Any] = field(default_factory=dict, repr=False)
    stable = False
    has_splits = waits = True

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "commits": self.commits}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(HubSource(**state)))

    def commit(self, options: Options) -> str | None:
        """Return the commit that the revision stood for when it was first asked about."""
        import datasets.config
        from huggingface_hub import HfApi

        revision = options.dataset_revision
        if revision not in self.commits:
            api = HfApi(datasets.config.HF_ENDPOINT, options.token)
            ask = partial(api.dataset_info, self.name, revision=revision, timeout=100, expand=["sha"])
            with self._blaming_the_hub():
                try:
                    self.commits[revision] = str(_retrying(ask).sha)
                except Exception as error:
                    if _busy_response(error) is not None:
                        raise
                    return None  # Loading meets the same obstacle, and explains it better.
        return self.commits[revision]

    def fingerprint(self, options: Options, files: int) -> object:
        return self.name, self.commit(options) or options.dataset_revision

    def units(self, reading: Reading) -> Iterator[Unit]:
        commit = self.commit(reading.options)
        with self._blaming_the_hub():
            dataset = self._needed_columns(reading, commit or reading.options.dataset_revision)
        files = range(dataset.num_shards)
        shards = reading.options.shard[1] if reading.options.shard else 1
        if not 1 < shards <= len(files):
            units = self._units(dataset, files, reading, self.name)
        else:
            parts = (
                self._units(
                    dataset, _share(files, index, shards), reading, f"{self.name}, part {index} of {shards}"
                )
                for index in range(shards)
            )
            units = map(as_one_unit, parts)
        yield from (partial(_noting_commit, commit, unit) for unit in units)

    def _units(self, dataset: Any, files: range, reading: Reading, origin: str) -> Iterator[Unit]:
        with self._blaming_the_hub():
            batches = chain.from_iterable(
                _resuming(dataset.shard(dataset.num_shards, file)) for file in files
            )
            yield from table_units(batches, reading, origin, schema_of(dataset))

    def _needed_columns(self, reading: Reading, revision: str | None) -> Any:
        load = partial(self._load, reading.options, revision)
        dataset = load()
        if dataset.info.builder_name == "parquet" and dataset.features:
            names = TableReader(dataset.features.arrow_schema, reading, self.name).names
            if len(names) < len(dataset.features):
                return load(columns=[name for name in dataset.features if name in names])
        if dataset.info.builder_name == "csv":
            import datasets

            # Left to itself, the CSV loader reads a repository called NA as missing, and 007 as 7.
            names = dataset.column_names or _retrying(lambda: list(next(iter(dataset), {})))
            as_text = datasets.Features({name: datasets.Value("string") for name in names})
            return load(features=as_text, na_filter=False)
        return dataset

    def _load(self, options: Options, revision: str | None, **settings: Any) -> Any:
        import datasets

        settings |= {"revision": revision, "data_files": options.data_files, "token": options.token}
        if (key := repr((options.dataset_config, settings))) not in self._loaded:
            self._loaded[key] = _retrying(
                lambda: datasets.load_dataset(self.name, options.dataset_config, streaming=True, **settings)
            )
        splits = self._loaded[key]
        only_one = len(splits) == 1 and options.split is None
        return next(iter(splits.values())) if only_one else choose_split(splits, options, self.name)

    @contextmanager
    def _blaming_the_hub(self) -> Iterator[None]:
        try:
            yield
        except SabpeError:
            raise
        # The client raises errors of its own, of its HTTP library, of fsspec, and of each format's parser.
        except Exception as error:
            check_memory(error, self.name)
            raise HubError(self._explained(error)) from error

    def _explained(self, error: Exception) -> str:
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        if (response := _busy_response(error)) is not None:
            return (
                f"The Hub answered {response.status_code} for {self.name}, again and again. "
                "It is busy, or limits you. Try again later, logged in and with fewer shards at once."
            )
        if "scripts are no longer supported" in cause:
            return (
                f"{self.name} is built by a loading script, which `datasets` no longer runs. If the Hub has "
                f"converted it to Parquet, set {spell('dataset_revision')} to refs/convert/parquet and "
                f"choose files with {spell('data_files')}. Otherwise download its data, and give the path."
            )
        return (
            f"{self.name} is no file or folder here, and streaming it from the Hub failed: {cause}. "
            f"Check the name, {spell('dataset_config')}, {spell('dataset_revision')} and the network. "
            "A private or gated dataset needs a token: run `hf auth login` or set HF_TOKEN."
        )


def _share(files: range, index: int, shards: int) -> range:
    """Return one shard's files, as `IterableDataset.shard` deals them out."""
    each, extra = divmod(len(files), shards)
    return files[each * index + min(index, extra) :][: each + (index < extra)]


def _noting_commit(commit: str | None, unit: Unit, tally: Tally) -> Iterator[Rows | Unit]:
    if commit:
        tally.took({"rows": f"commit {commit}"})
    yield from unit(tally)


def _resuming(file: Any) -> Iterator[pa.RecordBatch]:
    """Yield one file's batches.

    After a refusal it is opened again, and the rows already given are passed over.
    """
    given = 0
    for attempt in count():
        try:
            seen = 0
            for batch in streamed(file):
                seen += batch.num_rows
                if seen > given:
                    fresh, given = batch[batch.num_rows - (seen - given) :], seen
                    yield fresh
            return
        except Exception as error:
            _wait_or_raise(error, attempt)


def _retrying(request: Callable[[], T]) -> T:
    attempt = 0
    while True:
        try:
            return request()
        except Exception as error:
            _wait_or_raise(error, attempt)
        attempt += 1


def _wait_or_raise(error: Exception, attempt: int) -> None:
    """Let the client's backoff repeat the refused request, without its content, until the Hub takes it."""
    from huggingface_hub.utils import http_backoff

    if (response := _busy_response(error)) is None or attempt == _ATTEMPTS:
        raise error
    request = response.request
    headers = {name: value for name, value in request.headers.items() if name.lower() != "content-length"}
    method: Any = "HEAD" if request.method == "GET" else request.method
    http_backoff(method, str(request.url), headers=headers, retry_on_status_codes=_BUSY, timeout=100)


def _busy_response(error: BaseException | None) -> Any:
    """Return the 429 or 5xx response behind an error. The libraries wrap it, often as a missing file."""
    while error is not None:
        response = getattr(error, "response", None)
        if getattr(response, "status_code", 0) in _BUSY:
            return response
        error = error.__cause__ or error.__context__
    return None

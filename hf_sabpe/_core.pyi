from collections.abc import Callable, Sequence
from typing import TypedDict, final, type_check_only

import pyarrow as pa

PROSE: str
_Columns = tuple[pa.Array, pa.Array | None, pa.Array | None]

@type_check_only
class Learned(TypedDict):
    tokens: list[str]
    initial_size: int
    left: list[int]
    right: list[int]
    frequency: list[int]
    repos: list[int]
    languages: list[int]
    whole_words: list[int]
    skips: int
    filled: int
    had_pairs: bool

@final
class Splitter:
    def __new__(cls, config: str) -> Splitter: ...
    @property
    def scanner(self) -> str | None: ...
    def words(self, text: str) -> list[str]: ...

@final
class Counter:
    def __new__(
        cls, splitter: Splitter, threads: int, max_word_bytes: int, position: int, sample_bytes: int | None
    ) -> Counter: ...
    def add(self, columns: _Columns, weight: int) -> None: ...
    def finish(self) -> tuple[Counts, int]: ...
    def close(self) -> None: ...

@final
class Counts:
    @staticmethod
    def from_bytes(data: bytes, threads: int) -> tuple[Counts, str]: ...
    @staticmethod
    def merge(parts: Sequence[tuple[Counts, int]], threads: int) -> Counts: ...
    def to_bytes(self, metadata: str, threads: int) -> bytes: ...
    def __len__(self) -> int: ...
    @property
    def postings(self) -> int: ...
    @property
    def repos(self) -> list[str]: ...
    @property
    def languages(self) -> list[str]: ...
    @property
    def sample_bytes(self) -> int | None: ...
    def snippets(self, most: int) -> list[str]: ...
    def of_sample(self, splitter: Splitter, threads: int) -> Counts: ...
    def train(
        self,
        judge: Counts | None,
        model: str,
        settings: str,
        threads: int,
        on_progress: Callable[[int, int], None],
    ) -> Learned: ...
    def usage(
        self, model: str, threads: int
    ) -> tuple[list[int], list[int], list[int], list[int], list[int | None]]: ...

def digest(columns: _Columns) -> int: ...

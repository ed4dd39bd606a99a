"""Watching under-trained tokens from inside any `transformers.Trainer`."""

import functools
from pathlib import Path
from typing import Any

from transformers import Trainer, TrainerCallback
from typing_extensions import Unpack

from hf_sabpe._checks import options_from
from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath
from hf_sabpe._outputs import one_job
from hf_sabpe.hub import load_tokenizer
from hf_sabpe.options import takes_fields_of
from hf_sabpe.undertrained._search import Search, SearchKeywords, SearchOptions
from hf_sabpe.undertrained._table import TABLE_FILE, UndertrainedTable, check_table_path


class UndertrainedTokenCallback(TrainerCallback):  # type: ignore[misc]
    """Add the indicators to a `Trainer`'s logs, and write the token table when training ends.

    Attributes:
        table: The `UndertrainedTable`, once training has ended. Only the main process gets it.
    """

    @takes_fields_of(SearchOptions)
    def __init__(
        self, tokenizer: Any = None, *, path: StrPath | None = None, **options: Unpack[SearchKeywords]
    ) -> None:
        """Give it to the `Trainer` among its `callbacks`.

        Args:
            tokenizer: By default the Trainer's `processing_class`.
            path: The file for the table. By default it is `undertrained.json` in the Trainer's folder.
        """
        self._search: Search | None = None
        self.table: UndertrainedTable | None = None
        self._tokenizer = tokenizer
        self._path = path
        self._options = options_from(SearchOptions, options)

    @one_job()
    def on_train_begin(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        tokenizer = kwargs.get("processing_class") if self._tokenizer is None else self._tokenizer
        if tokenizer is None:
            raise ConfigError(
                "UndertrainedTokenCallback needs the tokenizer. "
                "Pass it to the callback, or to the Trainer as processing_class."
            )
        if state.is_world_process_zero:
            check_table_path(self._destination(args))
        self._search = Search(kwargs["model"], load_tokenizer(tokenizer), self._options)
        self._extend_trainer_log()

    def on_log(self, args: Any, state: Any, control: Any, logs: dict[str, Any], **kwargs: Any) -> None:
        """Add the indicators to `logs` and to the history, unless `Trainer.log` has."""
        if (added := self._add_metrics(logs)) and state.log_history:
            state.log_history[-1].update(added)

    def on_train_end(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        if self._search is not None and state.is_world_process_zero:
            self.table = self._search.table()
            self.table.save(self._destination(args))

    def _destination(self, args: Any) -> StrPath:
        return Path(args.output_dir, TABLE_FILE) if self._path is None else self._path

    def _add_metrics(self, logs: dict[str, Any]) -> dict[str, float]:
        return self._search.add_metrics(logs) if self._search else {}

    @staticmethod
    @functools.cache
    def _extend_trainer_log() -> None:
        """Add to the Trainer's logs.

        `on_log` comes after TensorBoard and its like. `Trainer.log` is the place to add figures.
        """
        original = Trainer.log

        @functools.wraps(original)
        def log(trainer: Any, logs: dict[str, float], *args: Any, **kwargs: Any) -> Any:
            for callback in trainer.callback_handler.callbacks:
                if isinstance(callback, UndertrainedTokenCallback):
                    UndertrainedTokenCallback._add_metrics(callback, logs)
            return original(trainer, logs, *args, **kwargs)

        Trainer.log = log

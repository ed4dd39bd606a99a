"""Watching under-trained tokens from inside any `transformers.Trainer`."""

import inspect
from pathlib import Path
from typing import Any

from transformers import TrainerCallback
from transformers.trainer_callback import CallbackHandler

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath
from hf_sabpe.analysis._undertrained_table import UndertrainedTable, check_table_path
from hf_sabpe.hub import load_tokenizer
from hf_sabpe.pretrain._settings import options_from
from hf_sabpe.pretrain._undertrained import Search, SearchOptions

TABLE_FILE = "undertrained.json"


class IndicatorLogger(TrainerCallback):  # type: ignore[misc]
    """Adds the indicators to each training log."""

    def __init__(self, search: Search | None) -> None:
        self._search = search

    def on_train_begin(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        # TensorBoard and its like are called before the user's callbacks, and would miss what `on_log` adds.
        # No hook is handed the list of callbacks, so it is taken from the caller. Moving an entry to the
        # front does not disturb the loop that is calling us.
        frame = inspect.currentframe()
        while frame is not None:
            handler = frame.f_locals.get("self")
            if isinstance(handler, CallbackHandler) and self in handler.callbacks:
                handler.callbacks.insert(0, handler.callbacks.pop(handler.callbacks.index(self)))
                return
            frame = frame.f_back

    def on_log(self, args: Any, state: Any, control: Any, logs: dict[str, Any], **kwargs: Any) -> None:
        if self._search is None or not {"loss", "train_loss"} & logs.keys():
            return
        metrics = {f"undertrained/{name}": value for name, value in self._search.metrics().items()}
        logs.update(metrics)
        # The Trainer copied the logs into its history before it called us.
        state.log_history[-1].update(metrics)


class UndertrainedTokenCallback(IndicatorLogger):
    """Add the indicators to a `Trainer`'s logs, and write the token table when training ends.

    `tokenizer` defaults to the Trainer's `processing_class`, and `path` to `undertrained.json` in its
    output folder. The other options are those of `find_undertrained`. The main process gets `table`.
    """

    def __init__(self, tokenizer: Any = None, *, path: StrPath | None = None, **options: Any) -> None:
        super().__init__(None)
        self.table: UndertrainedTable | None = None
        self._tokenizer = tokenizer
        self._path = path
        self._options = options_from(SearchOptions, options)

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
        super().on_train_begin(args, state, control, **kwargs)

    def on_train_end(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        if self._search is not None and state.is_world_process_zero:
            self.table = self._search.table()
            self.table.save(self._destination(args))

    def _destination(self, args: Any) -> StrPath:
        return Path(args.output_dir, TABLE_FILE) if self._path is None else self._path

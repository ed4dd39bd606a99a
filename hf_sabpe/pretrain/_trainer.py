"""The `transformers.Trainer` of a pretraining run."""

import math
from typing import Any

import numpy as np
import torch
from torch.nn.functional import cross_entropy, pad
from transformers import Trainer

from hf_sabpe.pretrain._packing import IGNORED_LABEL
from hf_sabpe.pretrain._shuffling import byte_length
from hf_sabpe.pretrain._vocabulary import DocumentEncoder
from hf_sabpe.undertrained import Search, evaluating


class HeldOut:
    """Texts packed as in training, with each of their tokens, and no separator, a target exactly once."""

    def __init__(self, texts: list[str], encoder: DocumentEncoder, context: int) -> None:
        documents = encoder.encode(texts)
        ids = torch.from_numpy(np.concatenate(documents)).long()
        is_separator = np.concatenate([np.arange(len(row)) < len(encoder.separator) for row in documents])
        labels = ids.masked_fill(torch.from_numpy(is_separator), IGNORED_LABEL)
        missing = (0, -(len(ids) - 1) % context)
        self.inputs = pad(ids[:-1], missing, value=encoder.eos_id).view(-1, context)
        self.targets = pad(labels[1:], missing, value=IGNORED_LABEL).view(-1, context)
        self.tokens = int((~is_separator).sum())
        self.bytes = sum(map(byte_length, texts))

    def __len__(self) -> int:
        return len(self.inputs)


class LlamaTrainer(Trainer):  # type: ignore[misc]
    """Its `eval_dataset` is a `HeldOut`. The stock loop averages over batches, which gives no exact total."""

    def __init__(self, search: Search, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._search = search
        self._latest: tuple[int, dict[str, float]] | None = None

    def log(self, logs: dict[str, float], *args: Any, **kwargs: Any) -> None:
        self._search.add_metrics(logs)
        super().log(logs, *args, **kwargs)

    def evaluate(self, *_: Any, **__: Any) -> dict[str, float]:
        if self._latest is None or self._latest[0] != self.state.global_step:
            nats = self._held_out_nats()
            metrics = {
                "eval_loss": nats / self.eval_dataset.tokens,
                "eval_bits_per_byte": nats / math.log(2) / self.eval_dataset.bytes,
            }
            self._latest = self.state.global_step, metrics
            self.log(dict(metrics))
        metrics = dict(self._latest[1])
        self.control: Any = self.callback_handler.on_evaluate(self.args, self.state, self.control, metrics)
        return metrics

    def _held_out_nats(self) -> float:
        device, rows = self.args.device, self.args.per_device_eval_batch_size
        batches = list(
            zip(self.eval_dataset.inputs.split(rows), self.eval_dataset.targets.split(rows), strict=True)
        )
        nats = 0.0
        with evaluating(self.model):
            for inputs, targets in batches[self.args.process_index :: self.args.world_size]:
                logits = self.model(input_ids=inputs.to(device), use_cache=False).logits.float()
                nats += cross_entropy(
                    logits.flatten(0, 1), targets.to(device).flatten(), reduction="sum"
                ).item()
        return float(self.accelerator.reduce(torch.tensor(nats, device=device), "sum"))

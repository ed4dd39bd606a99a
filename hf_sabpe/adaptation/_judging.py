"""Measuring a model with a tokenizer on held-out text."""

import re
import zlib
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import torch
from tokenizers import Tokenizer
from transformers import GenerationConfig

from hf_sabpe.adaptation._data import HeldOutText
from hf_sabpe.analysis import evaluate
from hf_sabpe.models import evaluating
from hf_sabpe.pretrain import DocumentEncoder, HeldOut, TrainingPlan
from hf_sabpe.vocabulary import Vocabulary, plain_copy

_PROMPT_CHARACTERS, _NEW_TOKENS, _PROMPTS_AT_ONCE = 600, 32, 16
# A line after the first, with the end of its first word and a rest that is worth guessing.
_LINE = re.compile(r"\n[ \t]*[^\w\r\n]{0,3}\w+(?=[^\r\n]{4,60}[\r\n])")
_REST = re.compile(r"[^\r\n]*")
# Three or more characters, with a letter among them, and then the same again.
_REPEAT = re.compile(r"(?=.{0,2}[^\W\d])(.{3,30}?)\1")


class Line(NamedTuple):
    prompt: str
    rest: str


class Measured(NamedTuple):
    bytes_per_token: float
    bits_per_byte: float
    safe_word_ends: float | None
    # The greedy rest of each line.
    continuations: list[str]


def lines_to_continue(passages: Sequence[str], tokenizers: Sequence[Tokenizer], count: int) -> list[Line]:
    """Return lines from all passages in turn, cut at the first place after a word where every tokenizer cuts
    too.
    """
    by_passage = []
    for text in passages:
        common = set.intersection(*(_token_ends(tokenizer, text) for tokenizer in tokenizers))
        own = []
        for found in _LINE.finditer(text):
            line_end = found.end() + len(_rest_of_line(text, found.end()))
            cut = min(common.intersection(range(found.end(), line_end - 2)), default=None)
            if cut and text[cut:line_end].strip():
                start = text.find("\n", cut - _PROMPT_CHARACTERS) + 1 if cut > _PROMPT_CHARACTERS else 0
                own.append(Line(text[start:cut], text[cut:line_end].rstrip()))
        by_passage.append(sorted(own, key=lambda line: zlib.crc32(line.prompt.encode())))
    return [line for turn in zip_longest(*by_passage) for line in turn if line][:count]


def measure(
    model: Any, tokenizer: Tokenizer, text: HeldOutText, lines: list[Line], plan: TrainingPlan
) -> Measured:
    counted = evaluate(tokenizer, text.sample.texts, show_progress=False)
    encoder = DocumentEncoder(tokenizer, formatted=text.formatted)
    with in_precision(plan):
        continuations = _continued(model, tokenizer, encoder, [line.prompt for line in lines], plan)
    bits = bits_per_byte(model, tokenizer, text, plan)
    return Measured(counted.compression, bits, counted.safe_word_ends, continuations)


def bits_per_byte(model: Any, tokenizer: Tokenizer, text: HeldOutText, plan: TrainingPlan) -> float:
    encoder = DocumentEncoder(tokenizer, formatted=text.formatted)
    packed, arguments = HeldOut(text.passages, encoder, plan.context), plan.arguments
    with in_precision(plan):
        return packed.bits_per_byte(
            packed.nats(model, arguments.device, arguments.per_device_eval_batch_size)
        )


def in_precision(plan: TrainingPlan) -> Any:
    return torch.autocast(plan.arguments.device.type, torch.bfloat16, enabled=plan.arguments.bf16)


def stutters(line: Line, continuation: str) -> bool:
    """Tell whether it says something twice in a row, and the true line does not."""
    opening = line.prompt.rpartition("\n")[2].lstrip()
    return bool(_REPEAT.search(opening + continuation) and not _REPEAT.search(opening + line.rest))


def _token_ends(tokenizer: Tokenizer, text: str) -> set[int]:
    return {end for _, end in plain_copy(tokenizer).encode(text, add_special_tokens=False).offsets}


def _rest_of_line(text: str, start: int = 0) -> str:
    return found[0] if (found := _REST.match(text, start)) else ""


def _continued(
    model: Any, tokenizer: Tokenizer, encoder: DocumentEncoder, prompts: list[str], plan: TrainingPlan
) -> list[str]:
    tokens, most = Vocabulary(tokenizer).tokens, min(_NEW_TOKENS, plan.context // 2)
    stops = [
        encoder.eos_id,
        *(index for index, token in enumerate(tokens) if b"\n" in token or b"\r" in token),
    ]
    rows = [torch.from_numpy(ids[most - plan.context :]).long() for ids in encoder.encode(prompts)]
    by_length, found = sorted(range(len(rows)), key=lambda at: len(rows[at])), {}
    own_settings = model.generation_config  # A penalty for repeating would hide a stutter.
    model.generation_config = GenerationConfig(
        max_new_tokens=most, eos_token_id=stops, pad_token_id=encoder.eos_id
    )
    try:
        for start in range(0, len(rows), _PROMPTS_AT_ONCE):
            places = by_length[start : start + _PROMPTS_AT_ONCE]
            ids = torch.nn.utils.rnn.pad_sequence([rows[at] for at in places], True, -1, "left").to(
                plan.arguments.device
            )
            with evaluating(model):
                output = model.generate(
                    input_ids=ids.clamp(min=0), attention_mask=(ids >= 0).long(), use_cache=True
                )
            for at, new in zip(places, output[:, ids.shape[1] :].tolist(), strict=True):
                # A model may have rows past its vocabulary.
                text = b"".join(
                    tokens[index] for index in new if index != encoder.eos_id and index < len(tokens)
                )
                found[at] = _rest_of_line(text.decode(errors="replace")).rstrip()
    finally:
        model.generation_config = own_settings
    return [found[at] for at in range(len(rows))]

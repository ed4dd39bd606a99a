"""What extending a tokenizer gained, on repositories that the new tokens were not learned from."""

import copy
import warnings
from typing import Any, NamedTuple

from tokenizers import Tokenizer

from hf_sabpe._errors import NothingToHoldOutError, SabpeError, SabpeWarning
from hf_sabpe.analysis import compare, counted_sources, enough_of, for_a_trial
from hf_sabpe.corpus import Corpus, hold_out, options_of
from hf_sabpe.training import SourceAttributedBpeTrainer

_HELD_OUT_SHARE = 0.2


class Gain(NamedTuple):
    """`figures` are JSON values, or `None` if nothing could be measured. Then `text` says why."""

    text: str
    figures: dict[str, Any] | None = None


def held_out_gain(
    trainer: SourceAttributedBpeTrainer, base: Tokenizer, extended: Tokenizer, data: Any
) -> Gain:
    """Measure the gain. `trainer` has made `extended` from `base` and `data`.

    If `data` is one side of a split, the other side judges. Otherwise a trial extends the base again, on most
    of the repositories, and the rest judge that.
    """
    if not isinstance(data, Corpus) or not data.reiterable:
        return _unmeasured("that needs text which can be read again")
    options, is_trial = options_of(data), not options_of(data).eval_fraction
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SabpeWarning)  # The real training has said what matters.
            if is_trial:
                train, held_out = hold_out(Corpus(data), _HELD_OUT_SHARE)
                share = enough_of(_HELD_OUT_SHARE * trainer.bytes, _HELD_OUT_SHARE * trainer.documents)
                held_out, extended = held_out.replace(fraction=share), copy.deepcopy(base)
                for_a_trial(trainer).extend(extended, train)
            else:
                held_out = data.replace(part="train" if options.part == "eval" else "eval")
            comparison = compare({"before": base, "after": extended}, held_out, show_progress=False)
    except NothingToHoldOutError:
        return _unmeasured("the corpus has one repository, so none can be held out")
    except SabpeError:  # Its remedy would be for the trial, which the user did not ask for.
        return _unmeasured("a trial failed on the rest" if is_trial else "the held-out side cannot be used")
    before, after = (each.compression for each in comparison.evaluations.values())
    gain, interval = comparison.gain("after"), comparison.gain_intervals.get("after")
    text = (
        f"On held-out code from {counted_sources(comparison)}, a token holds {after:.3f} bytes, against "
        f"{before:.3f} before: {gain:+.1%}"
    )
    text += f" (95% interval: {interval[0]:+.1%} to {interval[1]:+.1%})." if interval else "."
    if is_trial:
        text += " That is from a trial on the other repositories. The saved tokenizer learned from all."
    if comparison.evaluations["before"].trained_repositories:
        text += " The base was trained on some of the held-out code, so the gain on new code may be larger."
    figures = {"before": before, "after": after, "gain": gain, "gain_interval": interval}
    return Gain(text, figures | {"repositories": len(comparison.repositories), "trial": is_trial})


def _unmeasured(cause: str) -> Gain:
    return Gain(f"The gain was not measured: {cause}. `hf-sabpe compare` measures it on code of your choice.")

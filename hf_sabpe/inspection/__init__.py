"""Looking into a tokenizer: how it cuts a text, why it has a token, and what extending it gained."""

from hf_sabpe.inspection._cuts import BAR, MOST_SHOWN_BYTES, Cuts, check_can_show, cuts_of, show
from hf_sabpe.inspection._explanation import Explanation, explain
from hf_sabpe.inspection._gain import Gain, held_out_gain

__all__ = ["Cuts", "Explanation", "explain", "show"]

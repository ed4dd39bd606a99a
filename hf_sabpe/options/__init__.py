"""The one way to declare an option: a field gives its keyword, its check, its docstring and its flag."""

import hf_sabpe.options._kinds as kinds
from hf_sabpe.options._declaring import (
    add_flags,
    check_fields,
    checked,
    flag,
    given_flags,
    option,
    spell,
    suggesting_keywords,
    takes_fields_of,
    with_arguments,
)
from hf_sabpe.options._kinds import Kind
from hf_sabpe.options._models import (
    INDICATORS,
    TRAINED_PARTS,
    AdaptFields,
    PretrainFields,
    RunFields,
    SearchFields,
)
from hf_sabpe.options._priorities import PRIORITIES, score

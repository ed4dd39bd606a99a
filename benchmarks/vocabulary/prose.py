"""Code with prose: each part's compression under the default priority, against plain BPE on the same data.

python -m benchmarks.vocabulary.prose CORPUS PROSE_TRAIN PROSE_EVAL [--fraction 0.14]

The two Parquet files have the columns `text` and `lang`.
"""

from statistics import mean

from benchmarks.inputs import corpus_parser
from hf_sabpe import Corpus, SourceAttributedBpeTrainer, count_words, new_tokenizer
from hf_sabpe._text import text_table
from hf_sabpe.analysis import compare


def main() -> None:
    parser = corpus_parser(__doc__)
    parser.add_argument("prose_train")
    parser.add_argument("prose_eval")
    parser.add_argument("--fraction", type=float, help="the share of the code to train on")
    args = parser.parse_args()
    code = Corpus(args.corpus / "train.parquet", fraction=args.fraction)
    counts = count_words(new_tokenizer(), Corpus(code, Corpus(args.prose_train, prose=True)))
    tokenizers = {priority: new_tokenizer() for priority in ("F", "F*logR*L")}
    for priority, tokenizer in tokenizers.items():
        SourceAttributedBpeTrainer(32768, priority=priority, show_progress=False).train(tokenizer, counts)
    gains = {"code": compare(tokenizers, args.corpus / "eval.parquet").gain("F*logR*L")}
    plain, attributed = (each.languages for each in compare(tokenizers, args.prose_eval).evaluations.values())
    gains |= {name: attributed[name].compression / plain[name].compression - 1 for name in plain}
    gains["mean"] = mean(gains.values())
    print(counts.account)
    print(text_table(["Part", "Gain"], [(name, f"{gain:+.2%}") for name, gain in gains.items()]))


if __name__ == "__main__":
    main()

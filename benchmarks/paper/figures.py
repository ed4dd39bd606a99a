"""The published figures, as printed in "From Where Words Come" (Chizhov, Bogomolov and Yamshchikov)."""

# Compression, tokens used, mean token length, three-digit numbers.
# For Unigram and WordPiece the paper gives only the share of tokens used: 75.79% and 74.92% of 32,768.
MULTILINGUAL = {
    "BPE": "3.623 29,240 6.23 517",
    "F, skip L<4": "3.623 31,416 5.89 655",
    "F*L": "3.637 31,267 5.85 772",
    "F*L, skip L<2": "3.635 31,357 5.84 779",
    "F*log(R+1)": "3.641 30,876 6.02 595",
    "F*logR": "3.643 31,066 5.99 607",
    "F*log(R+1), skip L<4": "3.628 31,187 5.89 608",
    "F*log(R+1)*L": "3.642 31,533 5.86 800",
    "F*logR*L": "3.642 31,567 5.86 804",
    "F*logR*L, skip L<2": "3.639 31,581 5.86 808",
    "Unigram": "- 24,835",
    "WordPiece": "- 24,550",
}

# Compression, tokens used, mean token length, steps.
MONOLINGUAL = {
    "Java": {
        "BPE": "3.90 19,585 6.75 32,508",
        "F, skip R<2": "3.90 19,862 6.57 36,263",
        "F, skip R<5": "3.91 20,117 6.51 40,096",
        "F, skip R<10": "3.91 20,343 6.50 43,575",
        "F, skip R<20": "3.92 20,741 6.50 51,093",
        "F*log(R+1)": "3.91 20,491 6.54 32,508",
        "F*logR": "3.91 20,552 6.51 32,508",
    },
    "Python": {
        "BPE": "3.68 17,208 5.84 32,508",
        "F, skip R<2": "3.68 17,363 5.78 34,186",
        "F, skip R<5": "3.69 17,493 5.78 36,201",
        "F, skip R<10": "3.69 17,651 5.79 39,745",
        "F, skip R<20": "3.70 17,932 5.84 57,570",
        "F*log(R+1)": "3.69 17,670 5.80 32,508",
        "F*logR": "3.69 17,708 5.80 32,508",
    },
}

# Gini, compression.
GINI = {
    "BPE": "0.0576 3.5693",
    "F, skip L<2": "0.0576 3.5743",
    "F, skip L<3": "0.0570 3.5719",
    "F, skip L<4": "0.0568 3.5710",
    "F, skip L<5": "0.0567 3.5651",
    "F, skip L<6": "0.0566 3.5588",
    "F, skip L<7": "0.0559 3.5498",
}

# Compression, tokens used, mean token length.
ALTERNATIVES = {
    "BPE": "3.62 29,240 6.23",
    "PickyBPE": "3.61 28,673 6.22",
    "F*logR*L": "3.64 31,567 5.86",
}

# The difference from each earlier row.
DIFFERENCE = {
    "BPE": [],
    "F, skip L<4": [8304],
    "F*L": [9168, 5572],
    "F*L, skip L<2": [9386, 5392, 372],
    "F*log(R+1)": [5848, 6132, 6366, 6562],
    "F*logR": [6362, 5878, 6316, 6346, 576],
    "F*log(R+1), skip L<4": [9580, 3292, 5006, 4842, 4834, 4454],
    "F*log(R+1)*L": [10004, 6434, 2666, 2614, 5892, 5590, 4368],
    "F*logR*L": [10088, 6472, 2826, 2764, 5956, 5618, 4352, 216],
    "F*logR*L, skip L<2": [10228, 6392, 2894, 2678, 6086, 5728, 4282, 332, 200],
}

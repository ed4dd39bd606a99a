"""From counts to a trained `Tokenizer`."""

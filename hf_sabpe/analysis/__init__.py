"""Evaluating, comparing, auditing and pruning tokenizers."""

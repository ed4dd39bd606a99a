"""Recipes: all the options of a training, from a file, a built-in name or keywords."""

from hf_sabpe.recipes._reading import BUILT_IN
from hf_sabpe.recipes._recipe import Recipe

"""CSV, TSV, JSON and JSON Lines files."""

from hf_sabpe.corpus.sources.text_files._blocks import COMPRESSED_SUFFIXES, TextFile
from hf_sabpe.corpus.sources.text_files._csv_files import CsvSource, CsvTable
from hf_sabpe.corpus.sources.text_files._json_files import JsonSource

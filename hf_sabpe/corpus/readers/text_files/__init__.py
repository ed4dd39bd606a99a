"""CSV, TSV, JSON and JSON Lines files."""

from hf_sabpe.corpus.readers.text_files._csv_files import CsvSource, CsvTable
from hf_sabpe.corpus.readers.text_files._decoded_file import COMPRESSED_SUFFIXES, open_text
from hf_sabpe.corpus.readers.text_files._json_files import JsonSource

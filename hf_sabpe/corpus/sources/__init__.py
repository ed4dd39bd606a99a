"""From what a user passes to rows as they are found, with a reader for each kind of source."""

from hf_sabpe.corpus.sources._decoding import decoded, read_text_file
from hf_sabpe.corpus.sources._file_formats import COUNTS_MAGIC, data_suffix
from hf_sabpe.corpus.sources._hub_datasets import HubSource
from hf_sabpe.corpus.sources._installed_packages import installed_packages
from hf_sabpe.corpus.sources._namesakes import warn_of_namesakes
from hf_sabpe.corpus.sources._opening import open_sources, pin_sources

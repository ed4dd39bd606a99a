"""From what a user passes to rows as they are found, with a reader for each kind of source.

The first release's pickles look for the `datasets` library's sources here too.
"""

from hf_sabpe.corpus.readers._datasets import DatasetSource, StreamSource
from hf_sabpe.corpus.readers._encodings import decoded, read_text_file
from hf_sabpe.corpus.readers._file_formats import COUNTS_MAGIC, data_suffix
from hf_sabpe.corpus.readers._hub_datasets import HubSource
from hf_sabpe.corpus.readers._inner_corpora import CorpusSource
from hf_sabpe.corpus.readers._installed_packages import installed_packages
from hf_sabpe.corpus.readers._namesakes import warn_of_namesakes
from hf_sabpe.corpus.readers._opening import open_sources, pin_sources
from hf_sabpe.corpus.readers._plans import Plan

"""Input that comes in several files: one for each sample, or several matrices."""

from hdmc.readers.joining.matrices import SOURCE, join_matrices, read_several
from hdmc.readers.joining.sample_files import read_folder

__all__ = ["SOURCE", "join_matrices", "read_folder", "read_several"]

"""A run's tables as the objects that the core takes."""

from hdmc.storage.preparation import load_preparation
from hdmc.storage.store import Store
from hdmc.storage.stored_matrix import StoredMatrix
from hdmc.storage.summary import load_summary, load_variables
from hdmc_core import Summary
from hdmc_core.blockwise import Learned, Variables


class RunData:
    """Each object is built once, and shared by the run's stages in this process: change none.

    It is built again when one of its tables is rewritten, as when `variation` changes the design.
    Each use counts as a read of those tables by `store`.
    """

    def __init__(self, store: Store) -> None:
        self.store = store

    @property
    def variables(self) -> Variables:
        """The design as it is analysed, with any hidden factors that are adjusted for."""
        return load_variables(self.store)

    @property
    def summary(self) -> Summary:
        return load_summary(self.store)

    @property
    def matrix(self) -> StoredMatrix:
        """The prepared values, which stay on disk."""
        return self.store.remembered("matrix", StoredMatrix)

    @property
    def preparation(self) -> Learned:
        return self.store.remembered("preparation", load_preparation)

from contextlib import contextmanager
from unittest import mock

from cutwater import cores
from cutwater.partitioners.multilevel import balancing, coarsening


@contextmanager
def split_finely(threads):
    """Use so many threads, and treat a small graph as a large one, whose work is split among them."""
    with (
        cores.limited_to(threads),
        mock.patch.object(cores, "_LEAST_WORK", 1 if threads < 8 else 300),
        mock.patch.object(coarsening, "_LEAST_BATCH", 4),
        mock.patch.object(balancing, "_SAMPLE", 32),
    ):
        yield

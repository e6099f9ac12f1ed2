"""An executor that notes how many bytes each task would put on the wire."""

import pickle
from concurrent.futures import Executor


class CountingExecutor(Executor):
    def __init__(self, inner):
        self.inner, self.sizes = inner, []

    def submit(self, function, /, *arguments):
        self.sizes.append(len(pickle.dumps(arguments)))
        return self.inner.submit(function, *arguments)

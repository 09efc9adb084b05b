"""A stand-in for a cluster."""

import pickle
from concurrent.futures import Executor, Future


class Relay(Executor):
    """Stands in for a cluster that loses a worker and runs each task again. `trouble` comes after so many `tasks`."""

    def __init__(self, tasks=-1, trouble=KeyboardInterrupt):
        self.tasks, self.trouble = tasks, trouble

    def submit(self, function, /, *arguments):
        self.tasks -= 1
        if self.tasks == -1:
            raise self.trouble
        function, arguments = pickle.loads(pickle.dumps((function, arguments)))
        function(*arguments)
        future = Future()
        future.set_result(function(*arguments))
        return future

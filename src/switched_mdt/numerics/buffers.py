"""Call CasADi functions on NumPy memory, which spares the conversions of an ordinary call."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from ..basics.checks import Array, Indices
from ..symbolic.plant import Plant

# Rows go through in chunks of one size, so one build serves every grid.
_CHUNK = 50
# Most plants have no more values than this, and then get all their functions at once.
_LEAST_ADDED = 4


class Buffered:
    """Write into `inputs`, call `run`, read `outputs`. All are flat and dense.

    `run` holds only a raw pointer, so it must not outlive this object.
    """

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._buffer, self.run = function.buffer()
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._bind()

    def feed_back(self, size: int) -> None:
        """Make the second input begin `size` numbers before the first output, in one memory."""
        memory = np.zeros(size + len(self.outputs[0]))
        self.inputs[1], self.outputs[0] = memory[:-size], memory[size:]
        self._bind()

    def carry_last(self) -> None:
        """Make the last output of each run the last input of the next."""
        self.outputs[-1] = self.inputs[-1]
        self._bind()

    def _bind(self) -> None:
        for i, memory in enumerate(self.inputs):
            self._buffer.set_arg(i, memory.data)
        for i, memory in enumerate(self.outputs):
            self._buffer.set_res(i, memory.data)


class Batch:
    """One function for each value, applied to many rows in one call.

    With `chained`, each row's first output is the next row's first input.
    """

    def __init__(self, functions: list[ca.Function], *, chained: bool = False) -> None:
        model = functions[0]
        outputs = [ca.MX.zeros(model.sparsity_out(i)) for i in range(model.n_out())]
        idle = ca.Function("idle", model.mx_in(), outputs)
        self._call = Buffered(ca.Function.conditional("by_value", functions, idle).map(_CHUNK))
        #: How many numbers the first result has.
        self.size = model.nnz_out(0)
        self._chained = chained
        if chained:
            # A map takes its rows in order. CasADi's own mapaccum takes half as long again.
            self._call.feed_back(self.size)
        self._results = [out.reshape(_CHUNK, -1) for out in self._call.outputs]
        self._picks, *self._memories = self._call.inputs
        if chained:
            self._state = self._memories.pop(0)[: self.size]

    def __call__(self, values: Indices, *inputs: Array) -> list[Array]:
        if self._chained:
            self._state[:], inputs = inputs[0], inputs[1:]
        if (rows := len(values)) <= _CHUNK:
            self._run(values, inputs)
            return [result[:rows].copy() for result in self._results]
        outputs = [np.empty((rows, result.shape[1])) for result in self._results]
        for first in range(0, rows, _CHUNK):
            chunk = slice(first, first + _CHUNK)
            self._run(values[chunk], [given[chunk] for given in inputs])
            for output, result in zip(outputs, self._results, strict=True):
                output[chunk] = result[: rows - first]
            if self._chained:
                self._state[:] = self._results[0][-1]
        return outputs

    def _run(self, values: Indices, inputs: Sequence[Array]) -> None:
        # The spare rows pick the idle function.
        self._picks.fill(-1)
        self._picks[: len(values)] = values
        for memory, given in zip(self._memories, inputs, strict=True):
            memory[: given.size] = given.ravel()
        self._call.run()


class LazyBatch:
    """A `Batch` whose function for a value is built when a row first has that value.

    Several switches make hundreds of values, of which the schedules hold only a few.
    """

    def __init__(self, build: Callable[[int], ca.Function], count: int) -> None:
        self._build, self._built = build, list[ca.Function]()
        # Where each value stands among those that are built, or -1.
        self._places = np.full(count, -1)

    def __call__(self, values: Indices, *inputs: Array) -> list[Array]:
        if not self._built or self._places[values].min(initial=0) < 0:
            self._add(values)
        return self._batch(self._places[values], *inputs)

    def _add(self, values: Indices) -> None:
        missing, wanted = np.flatnonzero(self._places < 0).tolist(), set(values.tolist())
        missing.sort(key=lambda value: value not in wanted)
        # Each addition makes a new batch, so others are built along to keep additions few.
        new = missing[: max(len(wanted.intersection(missing)), len(self._built) // 2, _LEAST_ADDED)]
        built = self._built + [self._build(value) for value in new]
        self._batch = Batch(built)
        self._built, self._places[new] = built, np.arange(len(built) - len(new), len(built))


def batched_rates(plant: Plant) -> Batch:
    """Each value's dynamics and running cost, built once for all solves of the plant."""
    return plant.cached("rates", lambda: Batch(plant.rates))

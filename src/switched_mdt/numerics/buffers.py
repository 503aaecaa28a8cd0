"""Call CasADi functions on NumPy memory, which spares the conversions of an ordinary call."""

import casadi as ca
import numpy as np

from ..model.checks import Array, Indices


class Buffered:
    """Write into `inputs`, call `run`, read `outputs`. All are flat and dense.

    `run` holds only a raw pointer, so it must not outlive this object.
    """

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._buffer, self.run = function.buffer()
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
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
        inputs = [ca.SX.sym("unused", model.sparsity_in(i)) for i in range(model.n_in())]
        outputs = [ca.SX(*model.size_out(i)) for i in range(model.n_out())]
        self._switch = ca.Function.conditional(
            "by_value", functions, ca.Function("idle", inputs, outputs)
        )
        self._chained = chained
        self._sized: dict[int, Buffered] = {}

    def __call__(self, values: Indices, *inputs: Array) -> list[Array]:
        rows = len(values)
        # A few sizes serve every length: the spare rows pick the idle function.
        grain = 1 << max(rows.bit_length() - 2, 0)
        capacity = max(1, -(-rows // grain) * grain)
        if capacity not in self._sized:
            self._sized[capacity] = Buffered(
                self._switch.mapaccum("chain", capacity, [1], [0], {})
                if self._chained
                else self._switch.map(capacity)
            )
        call = self._sized[capacity]
        call.inputs[0][:rows], call.inputs[0][rows:] = values, -1
        for memory, given in zip(call.inputs[1:], inputs, strict=True):
            memory[: given.size] = given.ravel()
        call.run()
        return [out.reshape(capacity, -1)[:rows].copy() for out in call.outputs]

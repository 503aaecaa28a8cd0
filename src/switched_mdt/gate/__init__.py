"""Why an answer can be trusted: the accurate simulation, and every check.

A method only proposes. Nothing becomes a `Solution` without passing here, and no check relies on a
method's integrator, grid or opinion of the cost. Read in this order:

`verify`
    The checks in turn, and the solution that is made if all pass.
`simulation`, `lsoda`
    The states and the cost, by SciPy's LSODA with steps that end on every switch.
`accuracy`
    How far that simulation may be off, and the refusal of a result that is in doubt.
`violations`, `leeway`
    The path and terminal constraints along it, between its samples too, and their tolerances.
`domain`
    Roots of negative numbers, and the like.
`slivers`
    Rules that are kept only by a mode of next to no length.
`instants`
    Constraints that apply at one instant only, which samples would miss.
`sliding`
    A state that sticks at a jump in the dynamics, which no integrator can follow.

It leans on these few things from outside:

``problem.plant``
    The user's functions as CasADi traced them. ``Batch`` and ``Buffered`` only call them quickly.
``problem.timeline``, ``changes``
    The times at which the model jumps or turns, and the scan that finds such places.
``with_lookout``
    One more quantity to integrate, which makes steps end at the edge of each zone of the states.
``problem.rulebook.broken``
    Adds up a schedule's stays and counts its switches, against each rule's own limits.
``Plan``, ``Proposal``
    A schedule with its controls, and the same with the status of the solver that found it.
"""

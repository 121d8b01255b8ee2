"""The planner, which moves whole clusters where a local search moves a few edges or vertices.

`planner` is the one mechanism for live plans, resizes and rebalances, of edges and of vertices alike:

1. `schedule` decides when a plan is due, and what a move is worth.
2. `plans` partitions a copy of the graph in the `background`. A plan is a table from vertex to part.
3. A draft applies the table to the graph as it now is, beside the real parts, and then follows events.
4. If the draft gains more than its moves cost, they are published a few at a time, within the caps.

`presets` says how much work each step gets.
"""

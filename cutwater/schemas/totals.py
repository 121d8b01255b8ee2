"""The running totals that an engine carries from commit to commit, and across restarts."""

import msgspec


class Totals(msgspec.Struct, frozen=True):
    events: int = 0
    moves: int = 0
    missing_deletes: int = 0
    budget: float = 0.0
    """Moves earned and not yet spent. Those that the cap forces can take it below zero."""

    def after_moves(self, moves: int) -> "Totals":
        return msgspec.structs.replace(self, moves=self.moves + moves, budget=self.budget - moves)

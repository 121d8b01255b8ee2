"""Local search that moves placed edges to lower the replication factor, within the cap and a budget."""

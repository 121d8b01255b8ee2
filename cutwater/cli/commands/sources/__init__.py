"""The subcommands that write a graph's input."""

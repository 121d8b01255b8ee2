"""The command line, which only parses and prints. Heavy imports wait until a command runs."""

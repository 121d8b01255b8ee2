"""The options that several commands share, and their values from variables and TOML files."""

"""Starts a new graph whose edges have their parts already, by writing its topics as an agent would."""

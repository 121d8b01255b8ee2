"""Decodes the keys and values of other programs' topics. Each record says by itself what its format is."""

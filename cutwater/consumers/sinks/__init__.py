"""`cutwater sink`: keeps a graph database equal to the parts. Each database is one subclass of `Sink`."""

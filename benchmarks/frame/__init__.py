"""What benchmarks are made of: graphs, measured processes, a broker, peers, and the tables in the docs."""

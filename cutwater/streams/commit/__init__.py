"""Publishing the engine's changes in Kafka transactions. `transaction` has the commit protocol."""

-- The graph `social` as one table. Its agent must run with --edges.
CREATE TABLE edges (
  edge  STRING,  -- the record's key as it is, since a primary key cannot have a null label
  src   STRING,
  dst   STRING,
  label STRING,
  props STRING,  -- JSON text
  part  INT,
  PRIMARY KEY (edge) NOT ENFORCED
) WITH (
  'connector' = 'upsert-kafka',
  'topic' = 'social.edges',
  'properties.bootstrap.servers' = 'localhost:9092',
  'properties.isolation.level' = 'read_committed',
  'key.format' = 'raw',
  'value.format' = 'json',
  'value.fields-include' = 'EXCEPT_KEY'
);

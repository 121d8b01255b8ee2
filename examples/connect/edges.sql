-- The connector writes each record's key and value as they are, and PostgreSQL derives the other columns.
-- Props are cut out as text, which keeps them byte for byte, even where PostgreSQL would refuse them as JSON.
CREATE TABLE edges (
  key   text PRIMARY KEY,
  value text,
  src   text GENERATED ALWAYS AS (key::json ->> 'src') STORED,
  dst   text GENERATED ALWAYS AS (key::json ->> 'dst') STORED,
  label text GENERATED ALWAYS AS (key::json ->> 'label') STORED,
  props text GENERATED ALWAYS AS (substring(substr(value, length(key)) FROM '^,"props":(.*),"part":\d+}$')) STORED,
  part  int  GENERATED ALWAYS AS (substring(value FROM '(\d+)}$')::int) STORED
);

-- A tombstone arrives as a null value. The connector itself deletes only where values have a schema.
CREATE FUNCTION delete_edge() RETURNS trigger LANGUAGE plpgsql AS
  'BEGIN DELETE FROM edges WHERE key = NEW.key; RETURN NULL; END';
CREATE TRIGGER tombstone AFTER INSERT OR UPDATE ON edges
  FOR EACH ROW WHEN (NEW.value IS NULL) EXECUTE FUNCTION delete_edge();

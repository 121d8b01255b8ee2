"""The size limits of an event, a batch and a setting.

Past an event's limit, a record is rejected and a line of a file is bad. A part record holds two ids and a
label twice, in its key and in its value, and escaping can make a byte six. With the props that is at most
36 × 8 KiB + 512 KiB, inside the million bytes that Kafka takes by default.
"""

MAX_ID_BYTES = 8 * 1024
"""The longest id or label, in bytes of UTF-8."""

MAX_RECORD_BYTES = 512 * 1024

MAX_PACKED_LINES = 10_000
"""The most lines in a pack after its header. Commits take whole records, so this bounds the smallest."""

MAX_NESTING = 100
"""The deepest nesting of props or any other field. Common JSON libraries accept 128 levels or more."""

MIN_INTEGER_ID = -(2**63)
MAX_INTEGER_ID = 2**64 - 1

BATCH_BYTES = 8 << 20
"""The size in bytes at which a fetch, a batch of events or a commit ends, however few its rows.

Several copies of several batches are in memory at once. A batch of 50,000 events of 167 bytes still fits.
"""

MAX_COUNT = 2**63 - 1
"""The largest whole-number setting: what kernels and the state folder can hold."""

MAX_REAL = 1e100
"""The largest value of any other numeric setting. Times any count, it is still a finite double."""

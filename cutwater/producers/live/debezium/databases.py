"""Which databases' change events are known to keep a graph equal to its table."""

_COMPLETE = "postgresql"
NO_ROWS = {"mongodb": "MongoDB", "cassandra": "Cassandra"}
"""The databases whose envelopes hold a document's text, or only the changed cells."""
_NO_CASCADES = {"mysql": "MySQL before 9.6", "mariadb": "MariaDB", "vitess": "Vitess, on MySQL before 9.6,"}
_UNTESTED = {"mongodb": "MongoDB", "sqlserver": "SQL Server", "oracle": "Oracle", "db2": "Db2"}


def doubtful_log(connector: str | None) -> str | None:
    """Why this connector may miss changes. A flattened record need not name its connector."""
    if connector in (_COMPLETE, None):
        return None
    if name := _NO_CASCADES.get(connector):
        return (
            f"{name} leaves the rows that ON DELETE CASCADE removes out of its binlog, so their edges would "
            "stay. Only PostgreSQL is supported. If no foreign key of the table cascades or sets null, on "
            "delete or on update, or the server is MySQL 9.6 or later, pass --trust-database"
        )
    return (
        f"it is from {_UNTESTED.get(connector, f'the connector {connector!a:.40}')}, and only PostgreSQL is "
        "supported. If its change events report every insert, update and delete, pass --trust-database"
    )

"""Writers of an assignment in the formats of other tools."""

"""What a topic's first records have settled. It is stored, so that every run reads the rest alike."""

import msgspec


class LearnedFields(msgspec.Struct):
    """What is known of a topic's fields, by their dotted paths. Nothing that is settled is taken back."""

    op_fields: list[str] = []
    """Fields that are the op by their names, or have held a word for one."""
    insert_words: dict[str, list[str]] = {}
    """Each field's words that name no op, and count as kinds of edges."""
    free_fields: list[str] = []
    """Fields with too many words to be ops."""
    subjects: dict[str, str] = {}
    """The thing that each field's words make and end, such as `follow`."""
    has_labels: bool = False
    is_settled: bool = False
    """Whether the topic had all its first records when those above were learned."""
    key_formats: dict[int, str] = {}
    """The format of the keys of each size in bytes."""

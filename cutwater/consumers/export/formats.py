"""Writes the graph at a commit in one of the formats of `cutwater export`, and says what was written."""

from contextlib import ExitStack

from cutwater.consumers.export.assignment_file import write_lines
from cutwater.consumers.export.output import whole_file, whole_folder
from cutwater.consumers.parts import read_assignment
from cutwater.kafka.reader import Reader
from cutwater.schemas.progress import Progress
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.summaries import rows_of, summary_text


def export_edges(reader: Reader, commit_set: CommitSet, out: str, form: str, progress: Progress) -> str:
    if form == "parquet":
        from cutwater.consumers.export.parquet_folder import write_parquet  # Arrow is slow to import

        with whole_folder(out) as folder:
            write_parquet(reader, commit_set, folder, progress)
    else:
        with whole_file(out) as file:
            write_lines(read_assignment(reader, commit_set, progress), file)
    return f"Wrote the {commit_set.edges:,} edges of commit {commit_set.number}."


def export_vertices(
    reader: Reader,
    commit_set: CommitSet,
    out: str,
    form: str,
    ids: str | None,
    count: int | None,
    progress: Progress,
) -> str:
    from cutwater.consumers.export import vertex_files  # only these formats need the kernels of masters
    from cutwater.partitioners.offline.measures import imbalance_of

    k = commit_set.settings.k
    with ExitStack() as outputs:
        ids_out = None if ids is None else outputs.enter_context(whole_file(ids))
        folder = outputs.enter_context(whole_folder(out)) if form == "dgl" else None
        vertices = vertex_files.read_vertices(reader, commit_set, progress)
        if ids_out:
            parts = vertex_files.by_rank(vertices, ids_out)
        else:
            parts = vertex_files.by_number(vertices, k, vertex_files.FIRST_VERTEX[form], count)
        if folder:
            vertex_files.write_dgl(parts, k, folder)
        else:
            vertex_files.write_parts(parts, outputs.enter_context(whole_file(out)))
    unused = len(parts) - len(vertices.id)
    written = f"{len(parts):,} vertices" + f", {unused:,} of them with no edge," * bool(unused)
    measures = vertices.cut._replace(vertex_imbalance=imbalance_of(parts, k))._asdict()
    summary = summary_text(f"Wrote the {written} of commit {commit_set.number}.", rows_of(measures))
    if vertices.guessed:
        summary += (
            f"\nWarning: no topic holds the parts of {vertices.guessed:,} vertices, so each got the part "
            f"with most of its edges. `cutwater run {reader.topics.name} --vertices` stores them."
        )
    return summary

"""The entry point of the `cutwater` command, and of `python -m cutwater`."""

from cutwater.cli.terminal.interrupts import quiet_interrupts
from cutwater.cli.terminal.out_of_memory import one_line_without_memory


def main() -> None:
    with quiet_interrupts(), one_line_without_memory():  # before the slow imports, which can fail so too
        from cutwater.cli import main as commands

        commands.main()


if __name__ == "__main__":
    main()

"""The entry point of the `cutwater` command, and of `python -m cutwater`."""

from cutwater.cli.interrupts import quiet_interrupts


def main() -> None:
    with quiet_interrupts():  # before the slow imports, so that Ctrl-C during them is quiet too
        from cutwater.cli import main as commands

        commands.main()


if __name__ == "__main__":
    main()

"""``python -m brian2wiring_cli`` is the ``brian2wiring`` command."""

from brian2wiring_cli.main import main

if __name__ == "__main__":
    main()

"""``python -m emgd.daemon`` is the ``emgd`` command."""

from emgd.daemon.tools.cli.main import main

if __name__ == "__main__":
    main()

"""One module a command, each with a function or Typer group named ``command``.

Heavy libraries are imported inside the command, so that ``emgd --help`` stays quick.
"""

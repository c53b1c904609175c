"""The ``wavefmm`` command.

A subcommand is a module with ``add_arguments(parser)`` and ``run(arguments)``, listed in ``main``.
It imports the rest of the package inside ``run``, so that ``--help`` answers at once.
"""

"""``python -m kronsep_core`` is the ``kronsep`` command."""

from kronsep_core.cli import main

raise SystemExit(main())

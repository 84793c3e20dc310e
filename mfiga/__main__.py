"""``python -m mfiga``."""

from mfiga.cli import main

raise SystemExit(main())

"""`python -m mtinv_fx` is `mtinv-fx`."""

from .cli import main

raise SystemExit(main())

"""`python -m mtinv_fx` is `mtinv-fx`."""

from mtinv_fx.cli import main

raise SystemExit(main())

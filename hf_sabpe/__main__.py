"""`python -m hf_sabpe` is `hf-sabpe`."""

from hf_sabpe.cli import main

raise SystemExit(main())

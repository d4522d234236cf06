"""`python -m bm_env` is `bm-env`."""

from bm_env.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())

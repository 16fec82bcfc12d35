from cellgauge.cli.main import run

raise SystemExit(run())
